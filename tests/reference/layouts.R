# Regenerates layouts.json in this directory:
#
#     Rscript tests/reference/layouts.R
#
# Own cuts, segments without effect and profile limits, from coxph on rows split by survSplit.

library(survival)

script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
setwd(dirname(script))
source("designs.R")

control <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 200)

# `cuts` has the times of each varying column. The segments in `left_out` get no coefficient.
split_by_column <- function(rows, cuts, left_out = integer(0)) {
  pieces <- survSplit(Surv(entry, exit, failed) ~ ., rows, cut = sort(unique(unlist(cuts))))
  for (column in names(cuts)) {
    segment <- findInterval(pieces$exit, cuts[[column]], left.open = TRUE)
    for (s in setdiff(0:length(cuts[[column]]), left_out)) {
      pieces[[paste0("b_", column, "_", s)]] <- pieces[[column]] * (segment == s)
    }
    pieces[[column]] <- NULL
  }
  pieces
}

cox <- function(pieces, ties, robust = FALSE, more = NULL) {
  terms <- c(grep("^b_", names(pieces), value = TRUE), grep("^w", names(pieces), value = TRUE))
  terms <- c(terms, "strata(group)", more, if (robust) "cluster(unit)")
  formula <- reformulate(terms, quote(Surv(entry, exit, failed)))
  suppressWarnings(
    coxph(formula, pieces, weights = case, ties = ties, robust = robust, control = control)
  )
}

layouts <- function(ties, design) {
  rows <- standard_rows(design)
  varying <- grep("^z", names(rows), value = TRUE)
  each <- function(times) sapply(varying, function(column) times, simplify = FALSE)
  estimates <- function(...) {
    fit <- cox(split_by_column(rows, ...), ties, is_robust(design, rows))
    list(
      log_likelihood = fit$loglik[2],
      coef = I(unname(coef(fit))), se = I(unname(sqrt(diag(vcov(fit)))))
    )
  }
  list(
    # The first constant term varies too, with a cut between the others' two.
    own = estimates(c(each(design$cuts), list(w1 = mean(design$cuts)))),
    before = estimates(each(design$cuts), left_out = 0),
    after = estimates(each(design$cuts[1]), left_out = 1)
  )
}

# No grade 1 patient has an event by day 400, so both other grades' first ratios are infinite.
profile_limits <- function() {
  rows <- standard_rows(design("gbsg", "rfstime", "status", "grade", 400, constant = "age"))
  rows <- transform(rows, z1 = as.integer(z1 == 2), z2 = as.integer(z1 == 3))
  pieces <- split_by_column(rows, list(z1 = 400, z2 = 400))
  top <- cox(pieces, "efron")$loglik[2]
  ratio <- function(value) {
    held <- transform(pieces, fixed = value * b_z2_0, b_z2_0 = NULL)
    2 * (top - cox(held, "efron", more = "offset(fixed)")$loglik[2])
  }
  lower <- uniroot(function(value) ratio(value) - qchisq(0.95, 1), c(0, 5), tol = 1e-10)$root
  list(lower = lower, p = pchisq(ratio(0), 1, lower.tail = FALSE))
}

wanted <- function(design) !is.null(design$options$constant) && design$cuts[1] > 0
both <- function(design) {
  c(list(cuts = design$cuts), lapply(c(efron = "efron", breslow = "breslow"), layouts, design))
}
found <- list(designs = lapply(Filter(wanted, designs), both), profile_limits = profile_limits())
writeLines(jsonlite::toJSON(found, auto_unbox = TRUE, digits = I(13)), "layouts.json")
