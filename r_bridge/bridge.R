# The R side of the rpy2 bridge. Columns cross as plain values with a separate mask, because rpy2
# hands back an integer NA as a number and sends NaN as NaN.

guarded <- function(name, arguments) {
  cautions <- character()
  failure <- character()
  value <- withCallingHandlers(
    tryCatch(do.call(name, as.list(arguments)), error = function(e) {
      failure <<- conditionMessage(e)
      NULL
    }),
    warning = function(w) {
      cautions <<- c(cautions, conditionMessage(w))
      invokeRestart("muffleWarning")
    }
  )
  list(value, enc2utf8(failure), enc2utf8(cautions))
}

build_column <- function(kind, values, absent, labels) {
  values[absent] <- NA
  switch(kind,
    logical = as.logical(values),
    integer = as.integer(values),
    double = ,
    character = values,
    factor = structure(as.integer(values), levels = labels, class = "factor"),
    ordered = structure(as.integer(values), levels = labels, class = c("ordered", "factor")),
    date = .Date(values),
    time = .POSIXct(values, tz = labels),
    duration = as.difftime(values, units = "secs")
  )
}

build_frame <- function(columns, column_names, rows, row_names) {
  columns <- lapply(columns, function(column) do.call(build_column, column))
  if (is.numeric(row_names)) row_names <- as.integer(row_names)
  if (!length(row_names)) row_names <- .set_row_names(as.integer(rows))
  structure(columns, names = column_names, class = "data.frame", row.names = row_names)
}

column_kind <- function(column) {
  classes <- c(ordered = "ordered", factor = "factor", date = "Date", time = "POSIXt", duration = "difftime")
  known <- names(classes)[inherits(column, classes, which = TRUE) > 0]
  if (length(known)) known[[1]] else typeof(column)
}

# Without the codes that SPSS declares missing, which only a loaded haven would know.
unlabelled <- function(column) {
  values <- as.vector(unclass(column))
  range <- c(attr(column, "na_range"), NA, NA)
  replace(values, values %in% attr(column, "na_values") | (values >= range[[1]] & values <= range[[2]]) %in% TRUE, NA)
}

describe_column <- function(column, name) {
  value_labels <- attr(column, "labels")
  if (inherits(column, "haven_labelled")) column <- unlabelled(column)
  if (length(value_labels) && all(column %in% c(value_labels, NA))) {
    column <- factor(column, value_labels, names(value_labels))
  }
  kind <- column_kind(column)
  if (kind %in% c("list", "complex", "raw") || NCOL(column) > 1 || inherits(column, "integer64")) {
    stop("The column '", name, "' is of class ", class(column)[[1]], ", which has no match in pandas. Convert it in R.")
  }
  absent <- is.na(column)
  values <- switch(kind,
    character = enc2utf8(replace(as.character(column), absent, "")),
    duration = as.double(column, units = "secs"),
    time = as.double(as.POSIXct(column)),
    as.double(unclass(column))
  )
  labels <- enc2utf8(as.character(c(levels(column), attr(column, "tzone")[1])))
  if (anyNA(labels)) stop("The factor '", name, "' has NA as a level. Give that level a name in R.")
  list(kind = kind, values = values, absent = as.double(absent), labels = labels)
}

describe_frame <- function(frame) {
  if (!is.data.frame(frame)) stop("Expected a data frame, but found an object of class ", class(frame)[[1]], ".")
  row_names <- if (.row_names_info(frame) > 0) attr(frame, "row.names") else character()
  list(
    columns = unname(Map(describe_column, frame, names(frame))),
    column_names = enc2utf8(names(frame)),
    rows = as.double(nrow(frame)),
    row_names = if (is.character(row_names)) enc2utf8(row_names) else row_names
  )
}
