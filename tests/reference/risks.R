# Cumulative incidences from R's multi-state coxph and survfit, at given cuts. Writes risks.json
# beside this file.
#
#     Rscript tests/reference/risks.R

library(survival)

setwd(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))))

# In whole months, so that events of both causes and censorings are tied. Entries and weights are
# made up from the row number.
table <- with(rotterdam, data.frame(
  id = seq_along(pid), x = log(pgr + 1), age, chemo, meno,
  time = ceiling(ifelse(recur == 1, rtime, dtime) / 30.4375), cause = ifelse(recur == 1, 1, 2 * death)
))
table <- transform(table, entry = floor(time * (id %% 3) / 4), weight = 1 + id %% 4 / 2)
subjects <- data.frame(x = c(0, 5), age = c(75, 50), chemo = 0:1, meno = c(1, 0))
times <- c(6, 24, 49, 60, 120, 200)

# `cuts` has those of the event, which are given, and those that "auto" finds for the other cause.
design <- function(event, cuts, ...) list(event = event, cuts = cuts, options = list(...))
designs <- list(
  recurrence = design(1, list(c(24, 60), numeric())),
  death = design(2, list(80, 49), max_changepoints = 1),
  entry = design(2, list(80, 49), max_changepoints = 1, entry_col = "entry"),
  strata = design(1, list(36, numeric()), strata = "meno"),
  weights = design(1, list(36, numeric()), weights_col = "weight")
)

# x in each segment of both causes, for rows whose time is `when`.
with_segments <- function(rows, cuts, when) {
  for (k in 1:2) for (s in 0:length(cuts[[k]])) {
    rows[[paste0("x", k, s)]] <- rows$x * (findInterval(when, cuts[[k]], left.open = TRUE) == s)
  }
  rows
}

# survfit cannot follow a covariate that changes in a multi-state model. So each stretch between two
# cuts is a stratum, which changes no risk set. Its curve starts with those who are still free of both events.
states <- function(design) {
  options <- design$options
  rows <- transform(table, state = factor(cause, c(0, design$event, 3 - design$event)))
  if (is.null(options$entry_col)) rows$entry <- 0
  if (is.null(options$weights_col)) rows$weight <- 1
  edges <- sort(unlist(design$cuts))
  rows <- survSplit(Surv(entry, time, state) ~ ., rows, cut = edges)
  rows <- with_segments(rows, design$cuts, rows$time)
  own <- function(k) paste0("x", k, 0:length(design$cuts[[k]]), collapse = " + ")
  stratified <- !is.null(options$strata)
  rows$part <- 10 * stratified * rows$meno + findInterval(rows$time, edges, left.open = TRUE)
  model <- list(Surv(entry, time, state) ~ age + chemo + strata(part),
    as.formula(paste("1:2 ~", own(1))), as.formula(paste("1:3 ~", own(2))))
  fit <- coxph(model, rows, id = id, weights = weight, ties = "breslow", model = TRUE,
    control = coxph.control(eps = 1e-13, toler.chol = 1e-14))
  one <- function(i, until) {
    found <- c(1, 0, 0)
    for (k in which(c(0, edges) < until)) {
      subject <- with_segments(subjects[i, ], design$cuts, c(0, edges)[k] + 0.5)
      curve <- survfit(fit, subject, p0 = c(1, 0, 0), se.fit = FALSE)
      parts <- rep(sort(unique(rows$part)), curve$strata)
      own <- which(parts == 10 * stratified * subject$meno + k - 1)
      last <- max(own[curve$time[own] <= min(until, c(edges, Inf)[k])])
      found <- found * c(0, 1, 1) + found[1] * curve$pstate[last, 1, ]
    }
    found
  }
  lapply(seq_len(nrow(subjects)), function(i) t(sapply(times, one, i = i)))
}

expected <- list(subjects = as.list(subjects), times = times, designs = lapply(designs, function(own) {
  list(event = own$event, cuts = lapply(own$cuts, I), options = own$options, states = states(own))
}))
writeLines(jsonlite::toJSON(expected, auto_unbox = TRUE, digits = NA), "risks.json")
