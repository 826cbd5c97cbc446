# What R makes of survival intervals and contrasts at given cuts. Writes curves.json beside this
# file, from the CSV files of generate.R.
#
#     Rscript tests/reference/curves.R

library(survival)

setwd(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))))

# `cuts` has those of each varying term. `arm` is the column that the contrast sets to `values`.
design <- function(table, duration, event, cuts, arm, values, ..., no_effect = NULL) {
  options <- list(duration_col = duration, event_col = event, varying = I(names(cuts)), ...)
  list(table = table, options = options, cuts = cuts, no_effect = no_effect,
    arm = arm, values = values)
}

designs <- list(
  constants = design("veteran", "time", "status", list(karno = c(90, 180)), "karno", c(40, 80),
    constant = c("trt", "prior")),
  strata = design("lung", "time", "status", list(female = c(180, 365)), "female", 0:1,
    constant = "age", strata = "ecog"),
  stratum_as_arm = design("veteran", "time", "status", list(karno = 90), "trt", 1:2,
    strata = "trt"),
  integer_weights = design("lung", "month", "status", list(female = c(0, 11), karno = c(0, 11)),
    "female", 0:1, constant = "age", weights_col = "count"),
  fractional_weights = design("lung", "month", "status", list(karno = 5), "female", 0:1,
    constant = "female", weights_col = "weight"),
  entry = design("channing", "age", "death", list(male = c(950, 1030)), "male", 0:1,
    entry_col = "ageentry"),
  clusters = design("retinopathy", "futime", "status", list(trt = 10), "trt", 0:1,
    constant = "risk", cluster_col = "id"),
  everything = design("bladder", "stop", "event", list(rx = 6, number = 6), "rx", 1:2,
    constant = "size", entry_col = "start", strata = "enum", weights_col = "weight",
    cluster_col = "id"),
  own_cuts = design("veteran", "time", "status", list(karno = 90, age = 30), "age", c(50, 70),
    constant = "trt"),
  own_cuts_everything = design("bladder", "stop", "event", list(rx = 6, number = c(10, 20)), "rx",
    1:2, entry_col = "start", strata = "enum", weights_col = "weight", cluster_col = "id"),
  no_effect_after = design("veteran", "time", "status", list(karno = 90), "karno", c(40, 80),
    constant = "trt", no_effect = "after"),
  no_effect_before = design("veteran", "time", "status", list(trt = 100), "trt", 1:2,
    constant = "karno", no_effect = "before")
)

# Rows and fits -----------------------------------------------------------------------------------

# The table with its roles under fixed names. Without entry times, rows enter before time 0.
standard_rows <- function(table, design) {
  column <- function(name, otherwise) if (is.null(name)) otherwise else table[[name]]
  with(design$options, cbind(table, data.frame(
    entry = column(design$options$entry_col, -1), exit = table[[duration_col]],
    failed = table[[event_col]], case = column(design$options$weights_col, 1),
    unit = column(design$options$cluster_col, seq_len(nrow(table))),
    group = column(design$options$strata, 1)
  )))
}

# The model's columns for rows whose time is `when`: each varying term by segment, then constants.
model_matrix <- function(design, rows, when) {
  by_segment <- function(term) {
    cuts <- design$cuts[[term]]
    without <- function(side) identical(design$no_effect, side)
    segment <- rep_len(findInterval(when, cuts, left.open = TRUE), nrow(rows))
    rows[[term]] * outer(segment, seq(without("before"), length(cuts) - without("after")), "==")
  }
  unname(do.call(cbind, c(lapply(names(design$cuts), by_segment), rows[design$options$constant])))
}

all_cuts <- function(design) sort(unique(unlist(design$cuts)))

# With `origin`, each term counts from that subject's value.
cox <- function(design, pieces, ties, robust = FALSE, origin = NULL, ...) {
  for (term in if (!is.null(origin)) c(names(design$cuts), design$options$constant)) {
    pieces[[term]] <- pieces[[term]] - origin[[term]]
  }
  x <- model_matrix(design, pieces, pieces$exit)
  terms <- colnames(x) <- paste0("x", seq_len(ncol(x)))
  if (!is.null(design$options$strata)) terms <- c(terms, "strata(group)")
  if (robust) terms <- c(terms, "cluster(unit)")
  control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
  coxph(reformulate(terms, quote(Surv(entry, exit, failed))), cbind(pieces, x), weights = case,
    ties = ties, robust = robust, control = control, model = TRUE, ...)
}

# survfit with all columns at 0, as a function of the stratum.
curves_at_zero <- function(fit, groups, ...) {
  zero <- as.data.frame(as.list(0 * coef(fit)))
  curves <- survfit(fit, newdata = zero, ...)
  function(group) if (is.null(curves$strata)) curves else curves[match(group, groups)]
}

step_at <- function(curve, values, times, start) c(start, values)[findInterval(times, curve$time) + 1]

# Intervals ---------------------------------------------------------------------------------------

# The origin is moved to the subject, whose columns are then 0 in every segment. survfit(id =) would
# follow a subject through the segments, but after the first its errors depend on the origin.
interval <- function(design, pieces, ties, robust, subject, times) {
  fit <- cox(design, pieces, ties, robust, origin = subject)
  curve <- curves_at_zero(fit, sort(unique(pieces$group)), conf.type = "log-log")(subject$group)
  at <- function(values, start = 1) step_at(curve, replace(values, is.na(values), 1), times, start)
  list(survival = at(curve$surv), lower = at(curve$lower), upper = at(curve$upper))
}

# The jumps of each stratum's hazard with all columns at 0.
jumps_of <- function(fit, groups) {
  curve <- curves_at_zero(fit, groups, se.fit = FALSE)
  lapply(groups, function(g) with(unclass(curve(g)), data.frame(time, size = diff(c(0, cumhaz)))))
}

# A row for each subject of one stratum, and a column for the start and for each jump.
hazards <- function(design, subjects, coefs, jumps) {
  piece <- findInterval(jumps$time, all_cuts(design), left.open = TRUE) + 1
  risk <- function(when) exp(model_matrix(design, subjects, when) %*% coefs)
  risks <- do.call(cbind, lapply(c(all_cuts(design), Inf), risk))
  cbind(0, t(apply(t(risks[, piece, drop = FALSE]) * jumps$size, 2, cumsum)))
}

# The subjects' cumulative hazards at `times`, then the two differences at each of them.
quantities <- function(design, subjects, population, coefs, jumps, groups, times) {
  own <- function(row) {
    steps <- jumps[[match(subjects$group[row], groups)]]
    hazards(design, subjects[row, ], coefs, steps)[findInterval(times, steps$time) + 1]
  }
  means <- function(value) {
    population[[design$arm]] <- value
    if (identical(design$arm, design$options$strata)) population$group <- value
    total <- 0
    for (part in split(population, population$group)) {
      steps <- jumps[[match(part$group[1], groups)]]
      curve <- colSums(exp(-hazards(design, part, coefs, steps)))
      area <- function(time) sum(curve * diff(pmin(c(0, steps$time, Inf), time)))
      total <- total + rbind(curve[findInterval(times, steps$time) + 1], sapply(times, area))
    }
    c(total) / nrow(population)
  }
  c(sapply(seq_len(nrow(subjects)), own), means(design$values[2]) - means(design$values[1]))
}

# The infinitesimal jackknife by brute force: refit with each unit's weights moved up and down.
jackknife_errors <- function(pieces, estimate, step = 1e-4) {
  moved <- function(unit, by) {
    pieces$case <- pieces$case * (1 + by * (pieces$unit == unit))
    estimate(pieces)
  }
  slopes <- sapply(unique(pieces$unit), function(u) (moved(u, step) - moved(u, -step)) / (2 * step))
  sqrt(rowSums(slopes^2))
}

# The delta method by brute force. The jumps' own variances are survfit's, with the coefficients'
# variance set to 0, and the jumps follow the coefficients through fits without iterations.
delta_errors <- function(design, pieces, ties, fit, groups, value, step = 1e-5) {
  coefs <- coef(fit)
  held <- function(at) {
    moved <- fit
    moved$coefficients <- at
    x <- model_matrix(design, pieces, pieces$exit)
    moved$linear.predictors <- drop(x %*% at) - sum(fit$means * at)
    value(at, jumps_of(moved, groups))
  }
  shifts <- diag(sqrt(diag(fit$var)) * 10 * step, length(coefs))
  gradient <- apply(shifts, 2, function(by) (held(coefs + by) - held(coefs - by)) / (2 * sum(by)))
  variance <- rowSums((gradient %*% fit$var) * gradient)
  jumps <- jumps_of(fit, groups)
  fit$var <- 0 * fit$var
  known <- curves_at_zero(fit, groups)
  for (g in seq_along(groups)) {
    own <- diff(c(0, known(groups[g])$std.err^2))
    for (j in which(jumps[[g]]$size > 0)) {
      scaled <- function(by) {
        jumps[[g]]$size[j] <- jumps[[g]]$size[j] * by
        value(coefs, jumps)
      }
      slope <- (scaled(1 + 10 * step) - scaled(1 - 10 * step)) / (20 * step * jumps[[g]]$size[j])
      variance <- variance + slope^2 * own[j]
    }
  }
  sqrt(variance)
}

# Output ------------------------------------------------------------------------------------------

entry <- function(name) {
  message(name)
  design <- designs[[name]]
  table <- if (design$table == "veteran") veteran else read.csv(paste0(design$table, ".csv"))
  rows <- standard_rows(table, design)
  pieces <- survSplit(Surv(entry, exit, failed) ~ ., rows, cut = all_cuts(design))
  groups <- sort(unique(rows$group))
  robust <- !is.null(design$options$cluster_col) || any(rows$case %% 1 != 0)
  events <- quantile(rows$exit[rows$failed == 1], 0:4 / 4, type = 1, names = FALSE)
  times <- sort(unique(c(0, all_cuts(design), all_cuts(design) + 1.25, events)))
  chosen <- unique(c(match(groups, rows$group), 20, 120))
  population <- seq(1, nrow(rows), by = 3)
  of_hazards <- seq_len(length(chosen) * length(times))
  value <- function(coefs, jumps) {
    quantities(design, rows[chosen, ], rows[population, ], coefs, jumps, groups, times)
  }
  results <- function(ties) {
    fit <- cox(design, pieces, ties)
    refitted <- function(pieces) {
      moved <- cox(design, pieces, ties, init = coef(fit))
      value(coef(moved), jumps_of(moved, groups))
    }
    intervals <- function(robust) {
      lapply(chosen, function(row) interval(design, pieces, ties, robust, rows[row, ], times))
    }
    found <- list(
      survfit = intervals(FALSE), contrast = refitted(pieces)[-of_hazards],
      contrast_errors = delta_errors(design, pieces, ties, fit, groups, value)[-of_hazards]
    )
    if (!robust) return(found)
    errors <- jackknife_errors(pieces, refitted)
    c(found, list(
      robust_survfit = intervals(TRUE), jackknife_hazard_errors = errors[of_hazards],
      jackknife_contrast_errors = errors[-of_hazards]
    ))
  }
  design$cuts <- lapply(design$cuts, I)
  about <- c(design, list(
    robust = robust, times = times, subjects = chosen - 1, population = population - 1
  ))
  by_ties <- lapply(c(efron = "efron", breslow = "breslow"), results)
  json <- jsonlite::toJSON(c(about, by_ties), auto_unbox = TRUE, digits = I(10), null = "null")
  sprintf('"%s":%s', name, json)
}

options(warn = 1)
writeLines(c("{", paste(vapply(names(designs), entry, ""), collapse = ",\n"), "}"), "curves.json")
