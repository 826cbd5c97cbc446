# Regenerates the CSV files and expected.json in this directory:
#
#     Rscript tests/reference/generate.R [DESIGN ...]
#
# With names of designs, only those are fitted again.
# Every expected value comes from survSplit, coxph and survfit on rows split at the cuts.

library(survival)

script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
setwd(dirname(script))

source("designs.R")

for (name in setdiff(names(tables), c("veteran", "rotterdam"))) {
  table <- tables[[name]]
  if ("rounded" %in% names(table)) table$rounded <- sprintf("%.17g", table$rounded)
  write.csv(table, paste0(name, ".csv"), row.names = FALSE, quote = FALSE)
}

# Fits ------------------------------------------------------------------------------------------

split_rows <- function(rows, cuts) {
  pieces <- rows
  if (length(cuts)) pieces <- survSplit(Surv(entry, exit, failed) ~ ., rows, cut = cuts)
  segment <- findInterval(pieces$exit, cuts, left.open = TRUE)
  for (term in grep("^z", names(rows), value = TRUE)) {
    for (s in 0:length(cuts)) pieces[[paste0(term, "_", s)]] <- pieces[[term]] * (segment == s)
  }
  pieces
}

# With `at`, the fit stays at those coefficients.
cox <- function(design, rows, cuts, ties, robust = FALSE, at = NULL) {
  pieces <- split_rows(rows, cuts)
  terms <- c(grep("^z.*_", names(pieces), value = TRUE), grep("^w", names(pieces), value = TRUE))
  if (!is.null(design$options$strata)) terms <- c(terms, "strata(group)")
  if (robust) terms <- c(terms, "cluster(unit)")
  control <- coxph.control(
    eps = 1e-12, toler.chol = 1e-14, iter.max = 200, timefix = !isFALSE(design$options$timefix)
  )
  formula <- reformulate(terms, quote(Surv(entry, exit, failed)))
  if (!is.null(at)) control$iter.max <- 0
  if (is.null(at)) at <- rep(0, sum(grepl("^[zw]", terms)))
  coxph(formula, pieces, weights = case, ties = ties, robust = robust, control = control,
    model = TRUE, init = at)
}

estimates <- function(design, rows, cuts, ties) {
  fit <- cox(design, rows, cuts, ties, is_robust(design, rows))
  found <- list(
    cuts = I(cuts), log_likelihood = fit$loglik[2],
    coef = I(unname(coef(fit))), se = I(unname(sqrt(diag(vcov(fit)))))
  )
  if (is_robust(design, rows) && length(cuts) == 1) {
    found$design_effect <- design_effect(design, rows, cuts, ties, coef(fit))
  }
  found
}

# The cut, and those that end a stretch of 10% of the events, and at least 30, on each side of it.
# A stretch takes in what is left of its segment if that is under half its own length.
nearby_cuts <- function(rows, cut) {
  events <- sort(rows$exit[rows$failed == 1])
  reach <- max(0.1 * length(events), 30)
  ranks <- ceiling(sum(events <= cut) + c(-reach, reach))
  low <- if (ranks[1] > 0) min(events[ranks[1]], max(events[events < cut], -Inf)) else -Inf
  high <- events[min(ranks[2], length(events))]
  c(low[sum(events <= low) >= reach / 2], cut, high[sum(events > high) >= reach / 2])
}

# The mean eigenvalue of the robust variance of the coefficients in those two stretches, relative
# to the model's, at the estimate. Coefficients that rest on fewer than five events are left out. If
# that is all of them, the design effect is at least that of independent rows.
design_effect <- function(design, rows, cut, ties, estimate) {
  cuts <- nearby_cuts(rows, cut)
  late <- match(cut, cuts)
  varying <- grep("^z", names(estimate))
  by_segment <- matrix(estimate[varying], nrow = 2)[1 + (0:length(cuts) >= late), ]
  fit <- cox(design, rows, cuts, ties, robust = TRUE, at = c(by_segment, estimate[-varying]))
  side <- function(s) grep(paste0("^z.*_", s), names(coef(fit)))
  near <- c(side(late - 1), side(late))
  effect <- function(kept) {
    own <- near[kept]
    mean(diag(solve(fit$naive.var[own, own, drop = FALSE], fit$var[own, own, drop = FALSE])))
  }
  middle <- function(x) quantile(x, 0.5, type = 1, names = FALSE)
  typical <- function(x) middle(abs(x - middle(x))[x != middle(x)])
  weights <- rows$case[rows$failed == 1]
  independent <- sum(weights^2) / sum(weights)
  variance <- diag(fit$naive.var)[near]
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
