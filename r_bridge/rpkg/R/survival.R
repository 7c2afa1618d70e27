# Censored times, as the package survival writes them.

# Surv(time, status) on the left, as a column of times, one of events, and perhaps one of competing events. survival
# reads its own codings.
split_surv <- function(left, data, env, options) {
  is_call <- call_name(left) == "Surv"
  if (!is_call && !(is.name(left) && inherits(data[[as.character(left)]], "Surv"))) {
    return(NULL)
  }
  if (is_call && !requireNamespace("survival", quietly = TRUE)) abort("Install survival.", "DependencyError")
  if (is_call) left <- match.call(survival::Surv, `[[<-`(left, 1, quote(survival::Surv)))
  used <- lapply(data[columns_in(stats::as.formula(call("~", left), env), data)], function(column) {
    if (inherits(column, "haven_labelled")) unlabelled(column) else column
  })
  remedy <- "Say which status is the event, as in Surv(time, status == 2). For competing events, make it a factor."
  found <- or_abort(withCallingHandlers(eval(left, used, env), warning = function(w) stop(conditionMessage(w))), remedy)
  if (!attr(found, "type") %in% c("right", "mright")) abort(paste("Only right-censored times can be used.", remedy))
  parts <- c(if (is_call) vapply(as.list(left)[-1], deparse1, "") else as.character(left), "event")
  time <- stats::setNames(list(unclass(found)[, 1]), parts[[1]])
  if (attr(found, "type") == "mright") {
    status <- if (is_call) all.vars(left[[3]])
    return(c(time, split_states(found, if (length(status) == 1) status else "state", options)))
  }
  if (!is.null(options$event)) abort("Surv() already names the event. Remove event.")
  c(time, stats::setNames(list(unclass(found)[, 2]), parts[[2]]))
}

# Of a multi-state Surv(), whose first level is censoring. `event` names the states of interest, and the rest compete.
split_states <- function(found, status, options) {
  states <- attr(found, "states")
  events <- if (is.null(options$event)) states[[1]] else options$event
  if (!is.null(options$competing) || !is.atomic(events) || !all(as.character(events) %in% states)) {
    abort(paste0(
      "With a factor as the status, event names the state of interest, from ", toString(states), ", and the others ",
      "compete with it. Choose from those, and leave out competing."
    ))
  }
  marks <- function(chosen) {
    name <- paste(status, if (length(chosen) > 1) "%in%" else "==", deparse1(chosen))
    stats::setNames(list(c(0, states %in% chosen)[1 + unclass(found)[, 2]]), name)
  }
  others <- setdiff(states, events)
  c(marks(intersect(states, events)), if (length(others)) marks(others))
}

# A test of codes may be given as text, as in Python.
as_test <- function(given, data) {
  is_text <- is_name(given) && !given %in% names(data)
  test <- if (is_text) tryCatch(str2lang(sub(" in [(]", " %in% c(", given)), error = function(e) NULL)
  if (is.call(test)) stats::as.formula(call("~", test), baseenv()) else given
}

# Where the event is a test of one column's codes, those that are left as censored.
censored_codes <- function(further, data, keep) {
  test <- if (!is.null(further$event)) tryCatch(str2lang(further$event$name), error = function(e) NULL)
  column <- intersect(all.vars(test), names(data))
  if (!call_name(test) %in% c("==", "!=", "%in%") || length(column) != 1) {
    return(NULL)
  }
  is_censored <- Reduce(`&`, lapply(further, function(one) one$values %in% 0), keep)
  codes <- unique(plain_column(data[[column]], column)[is_censored])
  list(name = column, censored = as.list(as.vector(codes[!is.na(codes)])))
}

# A horizon that is a difftime, as a number in the unit of the times.
horizon_in_units <- function(horizon, left, data, env) {
  if (call_name(left) == "Surv") left <- match.call(survival::Surv, left)$time
  times <- tryCatch(eval(left, data, env), error = function(e) NULL)
  if (!inherits(times, "difftime")) {
    abort("horizon is a difftime, but the times have no unit. Give it as a plain number, in the unit of the times.")
  }
  as.double(horizon, units = units(times))
}

# A labelled status column's words for the codes that are taken as censored, and as the event.
event_words <- function(status, event) {
  labels <- attr(status, "labels", exact = TRUE)
  if (is.null(names(labels)) || !is.numeric(unclass(event))) {
    return(NULL)
  }
  words <- names(labels)[match(unlabelled(status)[match(0:1, unlabelled(event))], labels)]
  as.list(replace(words, is.na(words), ""))
}

# survival gives these a meaning of their own. Here they would enter the rule as covariates.
special_terms <- c(
  cluster = "Give cluster = instead.", frailty = "Give cluster = instead.",
  strata = "To adjust for it, give confounders = ~ factor(...). To let the effect vary with it, write factor(...).",
  tt = "Use only what was known before treatment."
)

refuse_special_terms <- function(expression) {
  if (is.call(expression)) {
    name <- sub("^frailty[.].*", "frailty", call_name(expression))
    if (name %in% names(special_terms)) abort(paste0(name, "() would be taken as a covariate. ", special_terms[[name]]))
    lapply(Filter(is.call, as.list(unclass(expression))[-1]), refuse_special_terms)
  }
}
