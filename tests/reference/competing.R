# Fine and Gray's model of recurrence in the Rotterdam data, where death competes. Writes
# competing.json beside this file.
#
#     Rscript tests/reference/competing.R

library(survival)

setwd(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))))

# In whole months, so that events of both causes and censorings are tied.
table <- with(rotterdam, data.frame(
  id = pid, chemo, nodes, time = ceiling(ifelse(recur == 1, rtime, dtime) / 30.4375),
  cause = factor(ifelse(recur == 1, 1, 2 * death), 0:2)
))
rows <- finegray(Surv(time, cause) ~ ., table, etype = "1")
pieces <- survSplit(Surv(fgstart, fgstop, fgstatus) ~ ., rows, cut = 24, episode = "segment")
fit <- coxph(Surv(fgstart, fgstop, fgstatus) ~ nodes:factor(segment) + chemo, pieces,
  weights = fgwt, cluster = id, control = coxph.control(eps = 1e-12, toler.chol = 1e-14))
order <- c(2, 3, 1)
expected <- list(
  coef = unname(coef(fit))[order], se = unname(sqrt(diag(vcov(fit))))[order], loglik = fit$loglik[2]
)
writeLines(jsonlite::toJSON(expected, auto_unbox = TRUE, digits = NA), "competing.json")
