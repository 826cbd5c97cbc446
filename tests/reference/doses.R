# Regenerates doses.csv and doses.json in this directory:
#
#     Rscript tests/reference/doses.R
#
# Every expected value comes from coxph on rows that tmerge splits at each dose and at each cut
# after it. For lines and splines they are split at every event time.

library(survival)
library(splines)

script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
setwd(dirname(script))

# A made-up cohort with three doses. The old are dosed sooner, some before time 0, and the third
# dose may be of another product.
made_up <- function(n) {
  set.seed(24)
  age <- round(rnorm(n, 60, 10))
  gaps <- cbind(runif(n, -5, 30) + (70 - age) / 4, runif(n, 8, 30), runif(n, 8, 30))
  doses <- t(apply(ifelse(runif(3 * n) < 0.8, 1, NA) * gaps, 1, cumsum))
  product <- sample(c("A", "B"), n, replace = TRUE)
  grid <- seq(0.005, 90, by = 0.01)
  draw <- function(i) {
    own <- na.omit(doses[i, ])
    dose <- findInterval(grid, own)
    since <- grid - c(0, own)[dose + 1]
    beta <- -0.3 * dose * (since <= 12) * (1 + (product[i] == "A") / 2)
    hazard <- 0.012 * (1.2 + sin(grid / 6)) * exp(beta + 0.03 * (age[i] - 60))
    c(grid[cumsum(hazard) * 0.01 > rexp(1)], Inf)[1] + runif(1, 0, 0.004)
  }
  onset <- vapply(seq_len(n), draw, 0)
  limit <- pmin(runif(n, 20, 250), 90)
  time <- round(pmin(onset, limit), 3)
  doses <- round(ifelse(doses > time, NA, doses), 3)
  row <- seq_len(n)
  data.frame(
    time, event = as.integer(onset <= limit), dose = doses, day = ceiling(time), day = ceiling(doses),
    product = ifelse(is.na(doses[, 1]), NA, product),
    booster = ifelse(is.na(doses[, 3]), NA, sample(c("A", "C"), n, replace = TRUE)),
    entry = floor(runif(n) * pmin(time, 45) * (row %% 3 > 0)), age, sex = c("f", "m")[1 + row %% 2],
    centre = row %% 3, household = (row - 1) %/% 4, count = 1 + row %% 3,
    weight = (3 + (7 * row) %% 11) / 8
  )
}

write.csv(made_up(900), "doses.csv", row.names = FALSE, quote = FALSE, na = "")
cohort <- read.csv("doses.csv", na.strings = "")

# Designs: the arguments of coxbreak.fit_since. `own` has each curve's cuts, in the summary's order.
design <- function(..., own = NULL) {
  usual <- list(
    duration_col = "day", event_col = "event", exposure_col = paste0("day.", 1:3), constant = I("age"),
    changepoints = I(12)
  )
  list(options = modifyList(usual, list(...)), own = own)
}
untied <- function(...) design(duration_col = "time", exposure_col = paste0("dose.", 1:3), ...)

designs <- list(
  doses = design(changepoints = c(5, 12)),
  products = design(by = "product"),
  no_terms = design(by = "product", constant = NULL),
  untied = untied(by = "product", changepoints = I(11.5)),
  untied_entry = untied(entry_col = "entry", strata = "centre", changepoints = c(4.25, 15)),
  one_dose = design(exposure_col = "day.1", by = "sex", changepoints = c(10, 30)),
  by_each = design(by = list(NULL, "product", "booster")),
  strata_and_entry = design(by = "product", strata = "centre", entry_col = "entry"),
  counts = design(by = "product", weights_col = "count"),
  weights = design(by = "product", weights_col = "weight", entry_col = "entry"),
  clusters = design(by = "product", cluster_col = "household", strata = "centre"),
  same_time = design(by = "product", same_time = "exposed"),
  day_of_dose = design(
    exposure_col = c("day.1", "day.2"), same_time = "exposed", changepoints = c(0, 12), entry_col = "entry"
  ),
  no_effect = design(by = "product", no_effect = "after"),
  own_cuts = design(
    by = "product", changepoints = list(day.1 = I(6), day.2 = c(5, 12), day.3 = I(14)),
    own = list(6, 6, c(5, 12), c(5, 12), 14, 14)
  ),
  everything = design(
    by = "product", same_time = "exposed", entry_col = "entry", strata = "centre", weights_col = "weight",
    cluster_col = "household"
  ),
  lines = design(by = "product", shape = "lines", entry_col = "entry", cluster_col = "household"),
  untied_lines = untied(shape = "lines", no_effect = "start", weights_col = "count"),
  spline = design(shape = "spline", changepoints = NULL, knots = c(2, 10, 30), strata = "centre", by = "product")
)

column <- function(table, name, default) {
  if (is.null(name)) rep_len(default, nrow(table)) else table[[name]]
}

# Each curve's dose, and which rows follow it after that dose.
curves_of <- function(options, table) {
  by <- rep_len(if (is.null(options$by)) list(NULL) else as.list(options$by), length(options$exposure_col))
  unlist(recursive = FALSE, lapply(seq_along(by), function(dose) {
    groups <- column(table, by[[dose]], "all")
    lapply(sort(unique(na.omit(groups))), function(level) list(dose = dose, members = groups %in% level))
  }))
}

# The functions of the time since a dose, whose coefficients are the log hazard ratios of periods.
functions_of <- function(options, cuts, since) {
  if (is.null(options$shape)) {
    periods <- seq_len(length(cuts) + is.null(options$no_effect)) - 1
    return(outer(findInterval(since - 1e-9, cuts), periods, "=="))
  }
  if (options$shape == "lines") {
    return(cbind(if (is.null(options$no_effect)) 1, since, pmax(since - cuts, 0)))
  }
  roots <- sqrt(options$knots)
  cbind(1, ns(sqrt(since), knots = roots[2], Boundary.knots = roots[-2]))
}

split_rows <- function(options, cuts) {
  # On whole days, to count the day of a dose as exposed is to begin the first period before it.
  onset <- if (identical(options$same_time, "exposed")) -1 else 0
  doses <- as.matrix(cohort[options$exposure_col])
  base <- data.frame(
    id = seq_len(nrow(cohort)), from = column(cohort, options$entry_col, 0),
    to = cohort[[options$duration_col]], event = cohort$event
  )
  edges <- unique(c(onset, unlist(cuts), options$knots))
  breaks <- data.frame(id = base$id, at = round(c(outer(c(doses), edges, "+")), 3))
  if (!is.null(options$shape)) breaks <- rbind(breaks, merge(base["id"], data.frame(at = unique(base$to))))
  rows <- tmerge(base["id"], base, id = id, tstart = from, tstop = to, failed = event(to, event))
  rows <- tmerge(rows, unique(na.omit(breaks)), id = id, piece = cumtdc(at))
  elapsed <- rows$tstop - doses[rows$id, , drop = FALSE]
  rows$dose <- rowSums(elapsed > onset + 1e-9, na.rm = TRUE)
  rows$since <- ifelse(rows$dose > 0, elapsed[cbind(seq_len(nrow(rows)), pmax(rows$dose, 1))], 0)
  rows
}

estimates <- function(design, ties) {
  options <- design$options
  curves <- curves_of(options, cohort)
  cuts <- if (is.null(design$own)) rep(list(c(options$changepoints)), length(curves)) else design$own
  rows <- split_rows(options, cuts)
  table <- cohort[rows$id, ]
  on <- lapply(curves, function(curve) rows$dose == curve$dose & curve$members[rows$id])
  x <- Map(function(on, cuts) on * functions_of(options, cuts, rows$since), on, cuts)
  columns <- cbind(do.call(cbind, x), as.matrix(table[options$constant]))
  group <- column(table, options$strata, 0)
  fit <- coxph(
    Surv(rows$tstart, rows$tstop, rows$failed) ~ columns + strata(group), ties = ties,
    weights = column(table, options$weights_col, 1), cluster = column(table, options$cluster_col, rows$id),
    control = coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 100)
  )
  robust <- !is.null(options$cluster_col) || identical(options$weights_col, "weight")
  # The log ratios of each curve at some times, and then the constant terms' coefficients.
  times <- c(if (identical(options$same_time, "exposed")) 0, 1, 6, 12, 13, 20)
  parts <- c(
    lapply(cuts, function(cuts) 1 * functions_of(options, cuts, times)),
    rep(list(matrix(1)), length(options$constant))
  )
  reading <- as.matrix(Matrix::bdiag(parts))
  variance <- reading %*% (if (robust) fit$var else fit$naive.var) %*% t(reading)
  period <- Reduce(`+`, Map(function(on, cuts, k) {
    on * (100 * k + findInterval(rows$since - 1e-9, if (is.null(cuts)) options$knots[2] else cuts))
  }, on, cuts, seq_along(on)))
  list(
    log_likelihood = fit$loglik[2], times = times, coef = c(reading %*% coef(fit)), se = sqrt(diag(variance)),
    events = c(unname(tapply(rows$failed, period, sum))),
    person_time = c(unname(tapply(rows$tstop - rows$tstart, period, sum)))
  )
}

options(warn = 1)
line <- function(name) {
  design <- designs[[name]]
  found <- list(options = design$options, efron = estimates(design, "efron"), breslow = estimates(design, "breslow"))
  sprintf('"%s":%s', name, jsonlite::toJSON(found, auto_unbox = TRUE, digits = I(13), null = "null"))
}
writeLines(c("{", paste(vapply(names(designs), line, ""), collapse = ",\n"), "}"), "doses.json")
