# Regenerates since.csv and since.json in this directory:
#
#     Rscript tests/reference/since.R [DESIGN ...]
#
# With names of designs, only those are fitted again.
# Every expected value comes from coxph and survfit on rows that are split at the exposure and at
# each cut after it.

library(survival)

script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
setwd(dirname(script))

# Tables ----------------------------------------------------------------------------------------

# A made-up cohort. The old are exposed sooner, some before time 0, and protection wanes at 20.
made_up <- function(n) {
  set.seed(13)
  age <- round(rnorm(n, 60, 10))
  male <- rbinom(n, 1, 0.5)
  exposed <- ifelse(runif(n) < 0.75, runif(n, -5, 45) + (70 - age) / 3, NA)
  grid <- seq(0.005, 70, by = 0.01)
  draw <- function(i) {
    since <- grid - exposed[i]
    beta <- ifelse(is.na(since) | since <= 0, 0, ifelse(since <= 20, -1, 0.3))
    hazard <- 0.012 * (1.2 + sin(grid / 6)) * exp(beta + 0.03 * (age[i] - 60) + 0.3 * male[i])
    c(grid[cumsum(hazard) * 0.01 > rexp(1)], Inf)[1] + runif(1, 0, 0.004)
  }
  onset <- vapply(seq_len(n), draw, 0)
  limit <- pmin(runif(n, 20, 160), 70)
  time <- round(pmin(onset, limit), 4)
  exposed <- round(ifelse(exposed > time, NA, exposed), 4)
  row <- seq_len(n)
  data.frame(
    time, event = as.integer(onset <= limit), exposed, day = ceiling(time),
    exposed_day = ceiling(exposed), entry = floor(runif(n) * pmin(time, 25) * (row %% 3 > 0)),
    age, male, centre = row %% 4, household = (row - 1) %/% 3,
    count = 1 + row %% 3, weight = (3 + (7 * row) %% 11) / 8
  )
}

write.csv(made_up(360), "since.csv", row.names = FALSE, quote = FALSE)
cohort <- read.csv("since.csv")

# Two rows for those followed past day 30, when the men's term switches off.
episodes <- function(table) {
  table$id <- seq_len(nrow(table))
  table$entry <- 0
  first <- transform(table, day = pmin(day, 30), event = event * (day <= 30))
  rbind(first, transform(subset(table, day > 30), entry = 30, male = 0))
}

heart <- with(read.csv("jasa.csv"), data.frame(
  day = as.numeric(as.Date(fu.date) - as.Date(accept.dt)), event = fustat, age, surgery,
  exposed_day = as.numeric(as.Date(tx.date) - as.Date(accept.dt))
))

# The first six unexposed events become events on the day of exposure.
same_day <- function(table) {
  rows <- head(which(table$event == 1 & is.na(table$exposed_day) & table$day < 45), 6)
  table$exposed_day[rows] <- table$day[rows]
  table
}

tables <- list(
  cohort = cohort, episodes = episodes(cohort), same_day = same_day(cohort),
  jasa = subset(heart, day > 0)
)

# Designs: the arguments of coxbreak.fit_since ----------------------------------------------------

design <- function(..., table = "cohort", cuts = c(10, 30)) {
  usual <- list(
    duration_col = "day", event_col = "event", exposure_col = "exposed_day",
    constant = I(c("age", "male")), min_segment = 8
  )
  list(table = table, cuts = cuts, options = modifyList(usual, list(...)))
}

designs <- list(
  daily = design(),
  no_terms = design(constant = NULL),
  untied = design(duration_col = "time", exposure_col = "exposed", cuts = c(7.5, 21.25)),
  strata_and_entry = design(strata = "centre", entry_col = "entry"),
  counts = design(weights_col = "count"),
  weights = design(weights_col = "weight", entry_col = "entry"),
  clusters = design(cluster_col = "household", strata = "centre"),
  episodes = design(table = "episodes", entry_col = "entry", cluster_col = "id"),
  same_time = design(table = "same_day", same_time = "exposed", cuts = c(0, 20)),
  no_effect = design(no_effect = "after", cuts = c(10, 20)),
  jasa = design(table = "jasa", constant = I(c("age", "surgery")), cuts = c(30, 180))
)

# Fits ------------------------------------------------------------------------------------------

column <- function(table, name, default) {
  if (is.null(name)) rep_len(default, nrow(table)) else table[[name]]
}

# A row for each period that a row of the table meets. Period 0 is unexposed.
split_rows <- function(options, table, cuts) {
  stop <- table[[options$duration_col]]
  start <- column(table, options$entry_col, 0)
  exposed <- table[[options$exposure_col]]
  exposed[is.na(exposed)] <- Inf
  # On whole days, to count the day of exposure as exposed is to begin the first period before it.
  edges <- c(-Inf, if (identical(options$same_time, "exposed")) -1 else 0, cuts, Inf)
  pieces <- lapply(seq_len(length(edges) - 1), function(k) {
    from <- if (k == 1) start else pmax(start, exposed + edges[k])
    to <- if (k == length(edges) - 1) stop else pmin(stop, exposed + edges[k + 1])
    data.frame(
      table[setdiff(names(table), "event")], from, to, period = k - 1,
      failed = table[[options$event_col]] * (stop - to < 1e-9),
      case = column(table, options$weights_col, 1), group = column(table, options$strata, 0),
      unit = column(table, options$cluster_col, seq_len(nrow(table)))
    )[to - from > 1e-9, ]
  })
  rows <- do.call(rbind, pieces)
  for (k in seq_len(length(cuts) + is.null(options$no_effect))) {
    rows[[paste0("period", k)]] <- as.integer(rows$period == k)
  }
  rows
}

is_robust <- function(options) !is.null(options$cluster_col) || identical(options$weights_col, "weight")

cox <- function(options, rows, ties, robust = FALSE, eps = 1e-11) {
  terms <- c(grep("^period.", names(rows), value = TRUE), options$constant, "strata(group)")
  formula <- as.formula(paste("Surv(from, to, failed) ~", paste(terms, collapse = " + ")))
  control <- coxph.control(eps = eps, toler.chol = 1e-13, iter.max = 100)
  if (robust) {
    coxph(formula, rows, weights = case, cluster = unit, ties = ties, control = control, model = TRUE)
  } else {
    coxph(formula, rows, weights = case, robust = FALSE, ties = ties, control = control, model = TRUE)
  }
}

estimates <- function(options, table, cuts, ties) {
  rows <- split_rows(options, table, cuts)
  fit <- cox(options, rows, ties, is_robust(options))
  list(
    cuts = I(cuts), log_likelihood = fit$loglik[2], coef = I(unname(coef(fit))),
    se = I(unname(sqrt(diag(vcov(fit))))), events = I(c(tapply(rows$failed, rows$period, sum))),
    person_time = I(c(tapply(rows$to - rows$from, rows$period, sum)))
  )
}

# One fit for each day that leaves min_segment exposed events on both sides. With untied times, one
# for each event's time since exposure, and one for just before it: they have four decimals.
profile <- function(options, table, ties) {
  since <- (table[[options$duration_col]] - table[[options$exposure_col]])[table$event == 1]
  since <- since[!is.na(since) & since >= (if (is.null(options$same_time)) 1e-9 else 0)]
  times <- if (options$duration_col == "day") 0:max(since) else sort(c(since, since - 1e-4))
  before <- vapply(times, function(time) sum(since <= time + 1e-9), 0)
  times <- times[pmin(before, length(since) - before) >= options$min_segment]
  # Late cuts of jasa have an infinite coefficient. Pushed further than its default eps takes it,
  # coxph loses its digits, and gives different values for cuts that split the rows alike.
  value <- function(time) cox(options, split_rows(options, table, time), ties, eps = 1e-9)$loglik[2]
  list(time = I(times), log_likelihood = I(vapply(times, value, 0)))
}

# Subjects of age 65 who are male, exposed at these times, in the first stratum.
#
# For a subject of several rows, survfit's own error takes the present row's terms for all of the
# past. So it serves only at known coefficients, and their part is added by numerical derivatives.
curves <- function(options, table, cuts, ties) {
  rows <- split_rows(options, table, cuts)
  fit <- cox(options, rows, ties)
  exposure <- c(NA, -4, 0, 12, 33)
  times <- c(0, 5, 12, 13, 22, 23, 40, 55, 70)
  at <- function(step, part) {
    known <- fit
    known$coefficients <- coef(fit) + step
    known$var <- 0 * fit$var
    c(vapply(exposure, function(exposed) {
      subject <- data.frame(age = 65, male = 1, centre = 0, event = 0, entry = 0, count = 1)
      subject[c(options$duration_col, options$exposure_col)] <- c(70, exposed)
      curve <- survfit(known, newdata = split_rows(options, subject, cuts), id = unit)
      c(0, curve[[part]])[1 + findInterval(times, curve$time)]
    }, times))
  }
  hazard <- at(0, "cumhaz")
  slope <- function(step) (at(step, "cumhaz") - at(-step, "cumhaz")) / 2e-5
  slopes <- apply(1e-5 * diag(length(coef(fit))), 1, slope)
  error <- sqrt(at(0, "std.err")^2 + rowSums(slopes %*% vcov(fit) * slopes)) / pmax(hazard, 1e-9)
  survival <- function(z) matrix(exp(-hazard * exp(z * error)), ncol = length(times), byrow = TRUE)
  list(
    exposure = exposure, times = times, survival = survival(0),
    lower = survival(qnorm(0.975)), upper = survival(qnorm(0.025))
  )
}

entry <- function(name) {
  options <- designs[[name]]$options
  table <- tables[[designs[[name]]$table]]
  cuts <- designs[[name]]$cuts
  under <- function(ties) {
    found <- list(given = estimates(options, table, cuts, ties), profile = profile(options, table, ties))
    best <- with(found$profile, time[which(log_likelihood > max(log_likelihood) - 1e-8)[1]])
    found$estimated <- estimates(options, table, best, ties)
    if (name %in% c("daily", "untied", "strata_and_entry", "counts", "same_time", "no_effect")) {
      found$curves <- curves(options, table, cuts, ties)
    }
    found
  }
  found <- list(
    table = designs[[name]]$table, options = options, efron = under("efron"), breslow = under("breslow")
  )
  sprintf('"%s":%s', name, jsonlite::toJSON(found, auto_unbox = TRUE, digits = I(13), na = "null"))
}

options(warn = 1)
chosen <- commandArgs(TRUE)
kept <- if (length(chosen)) sub(",$", "", readLines("since.json"))
line <- function(name) {
  if (!length(chosen) || name %in% chosen) return(entry(name))
  kept[startsWith(kept, sprintf('"%s":', name))]
}
writeLines(c("{", paste(vapply(names(designs), line, ""), collapse = ",\n"), "}"), "since.json")
