# The tables and designs that the other scripts here fit.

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
  gbsg = gbsg[c("rfstime", "status", "grade", "age", "hormon")],
  kidney = with(from_kmsurv("kidney"), data.frame(time, delta, percutaneous = type - 1))
)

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

# Rows ------------------------------------------------------------------------------------------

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

is_robust <- function(design, rows) {
  !is.null(design$options$cluster_col) || any(rows$case != round(rows$case))
}
