# Regenerates the CSV files and expected.json in this directory:
#
#     Rscript tests/reference/generate.R [DESIGN ...]
#
# With names of designs, only those are fitted again.
# Every expected value comes from survSplit, coxph and survfit on rows split at the cuts.

library(survival)

script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
setwd(dirname(script))

# Tables ----------------------------------------------------------------------------------------

from_kmsurv <- function(name) {
  place <- new.env()
  data(list = name, package = "KMsurv", envir = place)
  place[[name]]
}

with_weights <- function(table) {
  row <- seq_len(nrow(table))
  cbind(table, count = 1 + row %% 3, weight = (3 + (7 * row) %% 11) / 8)
}

lung_table <- function() {
  rows <- na.omit(lung[c("time", "status", "age", "sex", "ph.ecog", "ph.karno")])
  table <- with(rows, data.frame(
    time, status = status - 1, age, female = sex - 1, ecog = pmin(ph.ecog, 2), karno = ph.karno,
    month = time %/% 30
  ))
  tenths <- table$month + 1
  table$rounded <- ifelse(seq_along(tenths) %% 2 == 0, tenths / 10, 0.1 + (tenths - 1) / 10)
  table$outlier <- replace(table$age, order(table$time)[6], 900)
  with_weights(table)
}

tables <- list(
  lung = lung_table(),
  ovarian = ovarian[c("futime", "fustat", "age")],
  heart = with_weights(with(heart, data.frame(
    start, stop, event, transplant = as.integer(transplant == "1"), age = round(age, 2), surgery
  ))),
  cgd = with_weights(with(cgd, data.frame(
    id, tstart, tstop, status, treated = as.integer(treat != "placebo"), age,
    hospital = tolower(sub(":", "_", hos.cat)), autosomal = as.integer(inherit == "autosomal")
  ))),
  bladder = with_weights(bladder2),
  retinopathy = retinopathy[c("id", "futime", "status", "trt", "risk")],
  channing = with_weights(with(
    subset(from_kmsurv("channing"), ageentry < age),
    data.frame(ageentry, age, death, male = as.integer(gender == 1))
  )),
  kidney = with(from_kmsurv("kidney"), data.frame(time, delta, percutaneous = type - 1))
)

for (name in names(tables)) {
  table <- tables[[name]]
  if ("rounded" %in% names(table)) table$rounded <- sprintf("%.17g", table$rounded)
  write.csv(table, paste0(name, ".csv"), row.names = FALSE, quote = FALSE)
}
tables$veteran <- transform(veteran, celltype = as.character(celltype))
tables$rotterdam <- rotterdam

# Designs ---------------------------------------------------------------------------------------

# `...` holds further arguments of coxbreak.fit. `cuts` holds two; the first is also used alone.
design <- function(table, duration, event, varying, cuts, ..., curves = FALSE) {
  options <- list(duration_col = duration, event_col = event, varying = varying, ...)
  list(table = table, options = options, cuts = cuts, curves = curves)
}

designs <- list(
  constants = design("veteran", "time", "status", "karno", c(90, 180),
    constant = c("trt", "prior"), curves = TRUE),
  factor = design("veteran", "time", "status", "celltype", c(30, 100),
    constant = "karno", curves = TRUE),
  infinite_in_profile = design("kidney", "time", "delta", "percutaneous", c(2.5, 10)),
  strata = design("lung", "time", "status", "female", c(180, 365),
    constant = "age", strata = "ecog", curves = TRUE),
  paired_strata = design("retinopathy", "futime", "status", "trt", c(10, 25), strata = "id"),
  integer_weights = design("lung", "month", "status", c("female", "karno"), c(5, 11),
    constant = "age", weights_col = "count", curves = TRUE),
  fractional_weights = design("lung", "time", "status", "karno", c(180, 365),
    constant = "female", weights_col = "weight", curves = TRUE),
  clusters = design("retinopathy", "futime", "status", "trt", c(10, 25),
    constant = "risk", cluster_col = "id"),
  entry = design("channing", "age", "death", "male", c(950, 1030),
    entry_col = "ageentry", curves = TRUE),
  entry_fractional_weights = design("channing", "age", "death", "male", c(950, 1030),
    entry_col = "ageentry", weights_col = "weight", curves = TRUE),
  time_dependent = design("heart", "stop", "event", "transplant", c(40, 100),
    constant = c("age", "surgery"), entry_col = "start"),
  time_dependent_strata_weights = design("heart", "stop", "event", "age", c(40, 100),
    constant = "transplant", entry_col = "start", strata = "surgery", weights_col = "count",
    curves = TRUE),
  recurrent_clusters = design("cgd", "tstop", "status", "treated", c(150, 260),
    constant = c("age", "hospital"), entry_col = "tstart", cluster_col = "id"),
  two_strata_columns = design("cgd", "tstop", "status", "treated", c(150, 260),
    constant = "age", entry_col = "tstart", strata = c("hospital", "autosomal"),
    weights_col = "count", cluster_col = "id"),
  everything = design("bladder", "stop", "event", c("rx", "number"), c(6, 20),
    constant = "size", entry_col = "start", strata = "enum", weights_col = "weight",
    cluster_col = "id", curves = TRUE),
  large = design("rotterdam", "rtime", "recur", c("grade", "nodes"), c(730, 1825),
    constant = "age", strata = "meno"),
  outlier = design("lung", "time", "status", "outlier", c(180, 365), constant = "female"),
  events_at_zero = design("lung", "month", "status", "karno", c(0, 6),
    constant = "female", curves = TRUE),
  timefix_on = design("lung", "rounded", "status", "karno", c(0.3, 1.25), timefix = TRUE),
  timefix_off = design("lung", "rounded", "status", "karno", c(0.3, 1.25), timefix = FALSE)
)

# Fits ------------------------------------------------------------------------------------------

# Text columns become indicators of each level but the first, in alphabetical order.
coded <- function(table, columns, prefix) {
  blocks <- lapply(table[columns], function(column) {
    if (is.numeric(column)) return(column)
    1 * outer(column, sort(unique(column), method = "radix")[-1], "==")
  })
  x <- do.call(cbind, c(list(matrix(0, nrow(table), 0)), blocks))
  colnames(x) <- sprintf("%s%d", prefix, seq_len(ncol(x)))
  x
}

# The design's columns under fixed names. Without entry times, rows enter before time 0.
standard_rows <- function(design) {
  table <- tables[[design$table]]
  options <- design$options
  column <- function(name, otherwise) if (is.null(name)) otherwise else table[[name]]
  y <- Surv(
    column(options$entry_col, rep(-1, nrow(table))),
    table[[options$duration_col]], table[[options$event_col]]
  )
  if (!isFALSE(options$timefix)) y <- aeqSurv(y)
  data.frame(
    entry = y[, 1], exit = y[, 2], failed = y[, 3],
    case = column(options$weights_col, 1),
    unit = column(options$cluster_col, seq_len(nrow(table))),
    group = if (is.null(options$strata)) "all" else do.call(paste, table[options$strata]),
    coded(table, options$varying, "z"), coded(table, options$constant, "w")
  )
}

split_rows <- function(rows, cuts) {
  pieces <- rows
  if (length(cuts)) pieces <- survSplit(Surv(entry, exit, failed) ~ ., rows, cut = cuts)
  segment <- findInterval(pieces$exit, cuts, left.open = TRUE)
  for (term in grep("^z", names(rows), value = TRUE)) {
    for (s in 0:length(cuts)) pieces[[paste0(term, "_", s)]] <- pieces[[term]] * (segment == s)
  }
  pieces
}

is_robust <- function(design, rows) {
  !is.null(design$options$cluster_col) || any(rows$case != round(rows$case))
}

cox <- function(design, rows, cuts, ties, robust = FALSE) {
  pieces <- split_rows(rows, cuts)
  terms <- c(grep("^z.*_", names(pieces), value = TRUE), grep("^w", names(pieces), value = TRUE))
  if (!is.null(design$options$strata)) terms <- c(terms, "strata(group)")
  if (robust) terms <- c(terms, "cluster(unit)")
  control <- coxph.control(
    eps = 1e-12, toler.chol = 1e-14, iter.max = 200, timefix = !isFALSE(design$options$timefix)
  )
  formula <- reformulate(terms, quote(Surv(entry, exit, failed)))
  coxph(formula, pieces, weights = case, ties = ties, robust = robust, control = control,
    model = TRUE)
}

estimates <- function(design, rows, cuts, ties) {
  fit <- cox(design, rows, cuts, ties, is_robust(design, rows))
  found <- list(
    cuts = I(cuts), log_likelihood = fit$loglik[2],
    coef = I(unname(coef(fit))), se = I(unname(sqrt(diag(vcov(fit)))))
  )
  if (is_robust(design, rows) && length(cuts) == 1) found$design_effect <- design_effect(fit, rows)
  found
}

# The mean eigenvalue of the robust variance of the change at one cut, relative to the model's.
# Terms whose change rests on fewer than five events are left out. If that is all of them, the
# design effect is at least that of independent rows.
design_effect <- function(fit, rows) {
  unit <- diag(length(coef(fit)))
  side <- function(s) unit[grep(paste0("^z.*_", s), names(coef(fit))), , drop = FALSE]
  effect <- function(terms) {
    change <- (side(0) - side(1))[terms, , drop = FALSE]
    of_change <- function(variance) change %*% variance %*% t(change)
    mean(diag(solve(of_change(fit$naive.var), of_change(fit$var))))
  }
  middle <- function(x) quantile(x, 0.5, type = 1, names = FALSE)
  typical <- function(x) middle(abs(x - middle(x))[x != middle(x)])
  weights <- rows$case[rows$failed == 1]
  independent <- sum(weights^2) / sum(weights)
  variance <- drop((side(0) + side(1)) %*% diag(fit$naive.var))
  events <- 1 / (variance * vapply(rows[grep("^z", names(rows))], typical, 0)^2 * independent)
  if (any(events > 5)) effect(events > 5) else max(effect(TRUE), independent)
}

# One fit for each event time that leaves 5% of the events, and at least 5, on both sides.
profile <- function(design, rows, ties) {
  events <- rows$exit[rows$failed == 1]
  least <- max(5, floor(0.05 * length(events)))
  admissible <- function(time) min(sum(events <= time), sum(events > time)) >= least
  time <- Filter(admissible, sort(unique(events)))
  # coxph warns where a coefficient is infinite; its likelihood is then the supremum.
  value <- function(cut) suppressWarnings(cox(design, rows, cut, ties)$loglik[2])
  list(time = time, log_likelihood = vapply(time, value, 0))
}

# Curves ----------------------------------------------------------------------------------------

# The cumulative hazard, as a step function, of a subject followed through every segment.
cumulative_hazard <- function(fit, subject, cuts, end) {
  subject[c("entry", "exit", "failed", "unit")] <- list(-1, end, 0, 1)
  curve <- survfit(fit, newdata = split_rows(subject, cuts), id = unit, se.fit = FALSE)
  # survfit counts time from the subject's entry.
  stepfun(curve$time + subject$entry, c(0, curve$cumhaz))
}

restricted_mean <- function(hazard, horizon) {
  edges <- c(0, Filter(function(time) time > 0 && time < horizon, knots(hazard)), horizon)
  sum(diff(edges) * exp(-hazard(head(edges, -1))))
}

curves <- function(design, rows, ties) {
  cuts <- design$cuts
  fit <- cox(design, rows, cuts, ties)
  hazard <- function(subject) cumulative_hazard(fit, subject, cuts, max(rows$exit))
  events <- rows$exit[rows$failed == 1]
  times <- sort(unique(c(0, cuts, cuts + 0.25, quantile(events, 0:8 / 8, type = 1, names = FALSE))))
  first_of_stratum <- which(!duplicated(rows$group))
  first_of_stratum <- first_of_stratum[order(rows$group[first_of_stratum])]
  chosen <- unique(c(first_of_stratum, 20, 60, 120))
  hazards <- lapply(chosen, function(row) hazard(rows[row, ]))
  at_zero <- rows
  at_zero[grep("^[zw]", names(rows))] <- 0
  given <- unname(quantile(events, 0.2, type = 1))
  later <- seq(0, max(events) - given, length.out = 9)
  horizon <- unname(quantile(events, 0.9, type = 1)) + 0.5
  list(
    rows = chosen - 1, times = times,
    survival = lapply(hazards, function(h) exp(-h(times))),
    baseline = lapply(first_of_stratum, function(row) hazard(at_zero[row, ])(times)),
    conditional_after = given, later = later,
    conditional = lapply(hazards, function(h) exp(h(given) - h(given + later))),
    horizon = horizon, restricted_mean = vapply(hazards, restricted_mean, 0, horizon)
  )
}

# Output ----------------------------------------------------------------------------------------

results <- function(ties, design) {
  rows <- standard_rows(design)
  scan <- profile(design, rows, ties)
  best <- scan$time[which.max(scan$log_likelihood)]
  fits <- list(none = numeric(0), one = design$cuts[1], two = design$cuts, estimated = best)
  c(
    lapply(fits, function(cuts) estimates(design, rows, cuts, ties)),
    list(profile = scan),
    if (design$curves) list(curves = curves(design, rows, ties))
  )
}

entry <- function(name) {
  message(name)
  design <- designs[[name]]
  options <- design$options
  for (key in intersect(c("varying", "constant", "strata"), names(options))) {
    options[[key]] <- I(options[[key]])
  }
  about <- list(
    table = design$table, options = options, robust = is_robust(design, standard_rows(design))
  )
  by_ties <- lapply(c(efron = "efron", breslow = "breslow"), results, design)
  sprintf('"%s":%s', name, jsonlite::toJSON(c(about, by_ties), auto_unbox = TRUE, digits = I(13)))
}

options(warn = 1)
chosen <- commandArgs(TRUE)
kept <- if (length(chosen)) sub(",$", "", readLines("expected.json"))
line <- function(name) {
  if (!length(chosen) || name %in% chosen) return(entry(name))
  kept[startsWith(kept, sprintf('"%s":', name))]
}
writeLines(c("{", paste(vapply(names(designs), line, ""), collapse = ",\n"), "}"), "expected.json")
