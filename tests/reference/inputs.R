# What R makes of the inputs in tests/files, tests/terms and tests/data. Writes inputs.json and
# jasa.csv beside this file.

library(survival)
library(splines)

here <- dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE)))

figures <- function(fit) {
  list(coef = I(unname(coef(fit))), se = I(unname(sqrt(diag(vcov(fit))))), loglik = fit$loglik[2])
}
cox <- function(terms, data = veteran) {
  figures(coxph(as.formula(paste("Surv(time, status) ~", terms)), data))
}

# Each name is the formula as coxbreak takes it.
formulas <- c(
  "I((karno > 50) + (age > 60))" = "I((karno > 50) + (age > 60))",
  "I((karno > 50) - (age > 60))" = "I((karno > 50) - (age > 60))",
  "I(-(karno > 50))" = "I(-(karno > 50))",
  "exp(karno > 50)" = "exp(karno > 50)",
  "np.add(karno > 50, age > 60)" = "I((karno > 50) + (age > 60))",
  "I(((karno > 50) + (age > 60) + (prior > 0)) / 3)" =
    "I(((karno > 50) + (age > 60) + (prior > 0)) / 3)",
  "I(~((karno > 50) * (age > 60)))" = "I(!((karno > 50) * (age > 60)))",
  "I((trt - 1) | (age > 60))" = "I((trt - 1) | (age > 60))",
  "C((karno > 50) + (age > 60))" = "factor((karno > 50) + (age > 60))",
  "ns(age, 3)" = "ns(age, 3)",
  "ns(age)" = "ns(age)",
  "ns(karno, df=4) + trt" = "ns(karno, df = 4) + trt",
  "ns(age, knots=[50, 65])" = "ns(age, knots = c(50, 65))",
  "ns(age, 3, boundary_knots=[40, 70])" = "ns(age, 3, Boundary.knots = c(40, 70))"
)

ages <- c(20, 34, 50.5, 81, 95)
distinct_ages <- ns(veteran$age, knots = quantile(unique(veteran$age), 1:2 / 3))
shifted <- Surv(veteran$time + 1.7e9, veteran$status)
event_times <- function(y) length(unique(y[y[, 2] == 1, 1]))

heart <- jasa[c("birth.dt", "accept.dt", "tx.date", "fu.date", "fustat", "surgery", "age")]
write.csv(heart, file.path(here, "jasa.csv"), row.names = FALSE, quote = FALSE)
days <- function(to, from) as.numeric(to - from)
followed <- subset(heart, fu.date > accept.dt)
opening <- as.Date("1967-09-13")

expected <- list(
  formulas = lapply(as.list(formulas), cox),
  ns_ages = ages,
  ns_basis = unclass(predict(ns(veteran$age, 3), ages))[, 1:3],
  cr = cox("distinct_ages"),
  karno = cox("karno"),
  celltype = cox("celltype"),
  clustered = figures(coxph(Surv(time, status) ~ karno, veteran, cluster = seq_along(time))),
  first_30_dropped = cox("karno", veteran[-(1:30), ]),
  shifted_event_times = I(c(event_times(shifted), event_times(aeqSurv(shifted)))),
  since_acceptance = figures(coxph(Surv(days(fu.date, accept.dt), fustat) ~ age + surgery, heart)),
  since_birth = figures(
    coxph(Surv(days(accept.dt, birth.dt), days(fu.date, birth.dt), fustat) ~ surgery, followed)
  ),
  since_opening = figures(
    coxph(Surv(days(accept.dt, opening), days(fu.date, opening), fustat) ~ age, followed)
  ),
  days_to_transplant = days(heart$tx.date, heart$accept.dt)
)
lines <- vapply(expected, jsonlite::toJSON, "", auto_unbox = TRUE, digits = NA, na = "null")
writeLines(
  c("{", paste0('"', names(lines), '": ', lines, collapse = ",\n"), "}"),
  file.path(here, "inputs.json")
)
