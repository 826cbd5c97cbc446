# Regenerates gradual.json in this directory, from the tables that generate.R and since.R wrote:
#
#     Rscript tests/reference/gradual.R
#
# Every expected value comes from coxph with tt(), whose functions are written here as hinges and
# with splines::ns, and not by their values at knots as in coxbreak.

library(survival)
library(splines)

script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
setwd(dirname(script))

hinges <- function(t, at) outer(t, at, function(t, at) pmax(t - at, 0))

# A row of each basis function's values for each of the times t.
functions_of <- function(effect, t) {
  held <- if (is.null(effect$no_effect)) "nowhere" else effect$no_effect
  cuts <- unlist(effect$changepoints)
  if (effect$shape == "steps") return(cbind(1, outer(t, cuts, ">")))
  if (effect$shape == "lines") {
    return(switch(held,
      nowhere = cbind(1, t, hinges(t, cuts)),
      start = cbind(t, hinges(t, cuts)),
      before = hinges(t, cuts),
      after = hinges(-t, -cuts)
    ))
  }
  roots <- sqrt(unlist(effect$knots))
  curve <- function(t) {
    unclass(ns(sqrt(t), knots = roots[-c(1, length(roots))], Boundary.knots = range(roots)))
  }
  if (held == "start") sweep(curve(t), 2, curve(0)) else cbind(1, curve(t))
}

effect <- function(shape, ..., no_effect = NULL) {
  times <- as.list(c(...))
  c(list(shape = shape), if (shape == "spline") list(knots = times) else list(changepoints = times),
    if (!is.null(no_effect)) list(no_effect = no_effect))
}

design <- function(table, duration, event, effects, times, ...) {
  list(table = table, duration = duration, event = event, effects = effects, times = times,
    options = list(...))
}
on_veteran <- function(effects, ...) design("veteran", "time", "status", effects, c(0, 20, 90, 365), ...)
on_days <- function(effect, ...) design("since", "day", "event", list(exposed_day = effect), c(1, 9, 20, 50), ...)
on_untied <- function(effect, ...) design("since", "time", "event", list(exposed = effect), c(1, 9, 20, 50), ...)
on_made_up <- function(duration, effects, ...) design("since", duration, "event", effects, c(3, 20, 44, 69), ...)

designs <- list(
  veteran_line = on_veteran(list(karno = effect("lines")), constant = "trt"),
  veteran_bent = on_veteran(list(karno = effect("lines", 90)), constant = "trt"),
  veteran_spline = on_veteran(list(karno = effect("spline", 7, 30, 100, 400)), constant = "trt"),
  veteran_strata = on_veteran(list(karno = effect("lines", 30.5, 150)), constant = "age", strata = "celltype"),
  veteran_mixed = on_veteran(list(
    karno = effect("spline", 5, 60, 300), age = effect("lines", 100), trt = effect("steps", 45)
  ), constant = "diagtime"),
  veteran_held = on_veteran(list(
    karno = effect("lines", 200, no_effect = "after"), trt = effect("lines", 60, no_effect = "before"),
    age = effect("lines", 80, no_effect = "start"), diagtime = effect("spline", 9, 70, 250, no_effect = "start")
  )),
  rotterdam_spline = design("rotterdam", "dtime", "death", list(nodes = effect("spline", 400, 1000, 1700, 2500, 4200)),
    c(100, 1000, 3000, 6000), constant = c("age", "hormon"), strata = "grade"),
  entry_bent = on_made_up("time", list(age = effect("lines", 25)), constant = "male", entry_col = "entry"),
  counts_spline = on_made_up("day", list(age = effect("spline", 5, 25, 60), male = effect("spline", 5, 25, 60)),
    weights_col = "count"),
  all_bent = on_made_up("day", list(age = effect("lines", 15, 40)), constant = "male", entry_col = "entry",
    strata = "centre", weights_col = "weight", cluster_col = "household"),
  all_spline = on_made_up("day", list(male = effect("spline", 8, 20, 40, 60)), constant = "age", entry_col = "entry",
    strata = "centre", weights_col = "weight", cluster_col = "household"),
  since_line = on_untied(effect("lines")),
  since_bent = on_untied(effect("lines", 12, no_effect = "start"), constant = c("age", "male")),
  since_spline = on_untied(effect("spline", 2, 10, 25, 45), constant = "age", entry_col = "entry"),
  since_after = on_days(effect("lines", 10, 30, no_effect = "after"), constant = "age", weights_col = "count"),
  since_same_day = on_days(effect("spline", 3, 20, 40), constant = "age", same_time = "exposed"),
  since_all_bent = on_days(effect("lines", 20.5), constant = c("age", "male"), entry_col = "entry",
    strata = "centre", weights_col = "weight", cluster_col = "household"),
  since_all_spline = on_days(effect("spline", 3, 15, 30, 50, no_effect = "start"), constant = "age",
    entry_col = "entry", strata = "centre", weights_col = "weight", cluster_col = "household")
)

read <- function(name) if (name == "since") read.csv("since.csv") else get(name)

fitted <- function(design, ties) {
  rows <- read(design$table)
  options <- design$options
  column <- function(name, otherwise) if (is.null(name)) rep_len(otherwise, nrow(rows)) else rows[[name]]
  rows <- transform(rows,
    from = column(options$entry_col, -1), to = rows[[design$duration]], failed = rows[[design$event]],
    case = column(options$weights_col, 1), unit = column(options$cluster_col, seq_len(nrow(rows))),
    group = column(options$strata, 1)
  )
  terms <- names(design$effects)
  since <- startsWith(terms[1], "exposed")
  if (since) rows[[terms]][is.na(rows[[terms]])] <- 1e6
  transforms <- lapply(design$effects, function(effect) function(x, t, ...) {
    if (!since) return(x * functions_of(effect, t))
    exposed <- if (identical(options$same_time, "exposed")) t >= x else t > x
    exposed * functions_of(effect, pmax(t - x, 0))
  })
  robust <- !is.null(options$cluster_col)
  others <- c(options$constant, "strata(group)", if (robust) "cluster(unit)")
  outcome <- quote(Surv(from, to, failed))
  control <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100)
  rows <- rows[rows$from < rows$to, ]
  if (is.null(options$entry_col) || is.null(options$strata)) {
    fit <- coxph(reformulate(c(sprintf("tt(%s)", terms), others), outcome), rows, weights = case,
      tt = unname(transforms), ties = ties, robust = robust, control = control)
  } else {
    # With both, tt() in survival 3.5-3 has other risk sets than coxph has without it. So the rows are
    # split at every event time instead, which is what tt() is meant to do.
    rows <- survSplit(Surv(from, to, failed) ~ ., rows, cut = unique(rows$to[rows$failed == 1]))
    rows$varying <- transforms[[1]](rows[[terms]], rows$to)
    fit <- coxph(reformulate(c("varying", others), outcome), rows, weights = case, ties = ties,
      robust = robust, control = control)
  }
  # Each term's log hazard ratio at the times, and then each constant term's.
  blocks <- c(lapply(design$effects, functions_of, design$times), rep(list(matrix(1)), length(options$constant)))
  wanted <- as.matrix(Matrix::bdiag(blocks))
  list(log_likelihood = fit$loglik[2], values = drop(wanted %*% coef(fit)),
    errors = sqrt(diag(wanted %*% vcov(fit) %*% t(wanted))))
}

lines <- vapply(names(designs), function(name) {
  both <- lapply(c(efron = "efron", breslow = "breslow"), fitted, design = designs[[name]])
  sprintf('"%s": %s', name, jsonlite::toJSON(c(designs[[name]], both), auto_unbox = TRUE, digits = 12))
}, "")
writeLines(c("{", paste0(lines, c(rep(",", length(lines) - 1), "")), "}"), "gradual.json")
