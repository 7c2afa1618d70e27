# R's many kinds of column, reduced to the few that Python knows.

is_name <- function(given) is.character(given) && length(given) == 1

is_time <- function(column) inherits(column, c("Date", "POSIXt", "difftime"))

# read.csv() does not mark its text, which R then cannot sort or, in the C locale, translate.
as_utf8 <- function(text) {
  unmarked <- Encoding(text) == "unknown"
  is_valid <- validUTF8(text)
  if (length(text)) Encoding(text) <- ifelse(unmarked, ifelse(is_valid, "UTF-8", "latin1"), Encoding(text))
  enc2utf8(text)
}

# A haven column's values, without the codes that SPSS declares missing. This needs no haven.
unlabelled <- function(column) {
  values <- as.vector(unclass(column))
  range <- attr(column, "na_range")
  in_range <- if (length(range)) !is.na(values) & values >= range[[1]] & values <= range[[2]] else FALSE
  replace(values, is.na(values) | values %in% attr(column, "na_values") | in_range, NA)
}

# bit64 keeps each whole number in the bytes of a double. This needs no bit64, which readRDS() does not load.
from_integer64 <- function(column) {
  bytes <- matrix(as.integer(writeBin(as.vector(unclass(column)), raw(), endian = "little")), 8)
  is_negative <- bytes[8, ] >= 128
  bytes[, is_negative] <- 255 - bytes[, is_negative]
  size <- colSums(bytes * 256^(0:7))
  ifelse(is_negative, ifelse(size >= 2^63, NA, -size - 1), size)
}

# Logicals become numbers, and labelled columns factors, as they do in Python.
plain_column <- function(column, name, labels_as_levels = TRUE, times = FALSE) {
  if (times && is_time(column)) {
    return(if (inherits(column, "POSIXlt")) as.POSIXct(column) else column)
  }
  if (is_time(column) || is.list(column) || is.complex(column) || NCOL(column) > 1) {
    abort(paste0("'", name, "' holds ", class(column)[[1]], " values. Turn them into one column of numbers."))
  }
  if (inherits(column, "haven_labelled")) {
    labels <- sort(attr(column, "labels"))
    column <- unlabelled(column)
    if (labels_as_levels && all(column %in% c(labels, NA))) column <- factor(column, labels, names(labels))
  }
  if (inherits(column, "integer64")) column <- from_integer64(column)
  if (is.factor(column)) {
    levels <- as_utf8(levels(column))
    return(factor(levels[column], levels, ordered = is.ordered(column)))
  }
  if (is.character(column)) as_utf8(as.vector(column)) else as.double(column)
}

# A new column, of the type that it had in the fit; a factor's labels are text. `like` is that column with no rows.
column_like <- function(column, like, name) {
  is_labels <- is.factor(like) || is.character(like)
  column <- plain_column(column, name, is_labels, is_time(like))
  if (is_labels) {
    return(as.character(column))
  }
  if (all(is.na(column))) {
    return(like[seq_along(column)])
  }
  if (!identical(class(column), class(like))) {
    abort(paste0("'", name, "' must be ", class(like)[[1]], ", as in the fit."))
  }
  if (inherits(like, "difftime")) units(column) <- units(like)
  column
}

# New rows' columns, by Python's reader. `likes` are those columns in the fit, and `levels` the levels of any that has
# them. With a fit as `doubted_by`, it warns of patients who are unlike the study's.
read_columns <- function(data, likes, levels, unseen, doubted_by = NULL, mends = TRUE) {
  columns <- Map(function(like, name) column_like(column_of(data, name), like[0], name), likes, names(likes))
  watched <- raw_columns(data[setdiff(intersect(unlist(doubted_by[["watched"]]), names(data)), names(columns))])
  found <- python(
    "read_patients", columns = c(lapply(Filter(Negate(is_time), columns), as_vector), watched), rows = nrow(data),
    levels = lapply(levels, function(own) as.list(if (is.character(own)) as_utf8(own) else own)), unseen = unseen,
    experience = doubted_by[["experience"]], arms = as_list(doubted_by[["arms"]])
  )
  for (name in names(columns)) {
    like <- likes[[name]]
    if (name %in% names(levels)) {
      values <- levels[[name]][in_list(found$positions, name)]
      columns[[name]] <- if (is.factor(like)) factor(values, levels(like), ordered = is.ordered(like)) else values
    } else if (mends && !is.null(in_list(found$typed, name))) {
      columns[[name]] <- in_list(found$typed, name)
    }
  }
  columns
}

# Python's names come back as UTF-8, which the data's may not be marked as.
in_list <- function(found, name) {
  position <- match(as_utf8(name), as_utf8(as.character(names(found))))
  if (!is.na(position)) found[[position]]
}

as_data_frame <- function(data, name) {
  if (is.environment(data)) data <- as.list(data)
  if (!is.list(data)) abort(paste0(name, " must be a data frame, not ", class(data)[[1]], "."))
  or_abort(as.data.frame(data, check.names = FALSE), "Give a data frame.")
}

column_of <- function(data, name) {
  position <- match(name, names(data))
  if (is.na(position)) position <- match(as_utf8(name), as_utf8(names(data)))
  if (is.na(position)) {
    abort(paste0("The data have no column '", name, "'. The columns are ", toString(names(data), 200), "."))
  }
  data[[position]]
}

# Labels as Python should show them: numbers as numbers, all else as text.
as_labels <- function(column, name, labels_as_levels) {
  values <- plain_column(column, name, labels_as_levels)
  found <- if (is.factor(values)) levels(values) else unique(values[!is.na(values)])
  labels <- if (is.logical(column)) as.logical(found) else found
  if (is.double(labels) && all(labels == round(labels) & abs(labels) < 2^31)) labels <- as.integer(labels)
  list(`_kind` = "factor", codes = as_vector(match(values, found)), levels = as.list(labels))
}
