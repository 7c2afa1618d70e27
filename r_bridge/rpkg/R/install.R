#' Install the Python side
#'
#' Makes a Python environment of itrstat's own, and installs the Python package into it. Later R
#' sessions find it by themselves, unless another Python is chosen through reticulate. It needs
#' Python 3.11 or later and, unless it is given a wheel, a C compiler.
#'
#' @param from The path of a clone of itrstat or its git URL; or the path or URL of one of its wheels.
#'   A bare name is refused, because the package of this name on PyPI is not ours.
#' @param ... Must be empty.
#' @param extras Optional parts of the Python package.
#' @param python The Python to build on. The default is the first on the `PATH` that is new enough.
#' @return The environment's folder, invisibly.
#' @examples
#' \dontrun{
#' install_itr("path/to/the/clone")
#' }
#' @export
install_itr <- function(from, ..., extras = c("flexible", "datasets"), python = NULL) {
  refuse_dots(...)
  requirement <- requirement_for(from, if (length(extras)) paste0("[", paste(extras, collapse = ","), "]"))
  # R puts the system's libraries first, and a Python built elsewhere would then load the system's libpython.
  if (nzchar(libraries <- Sys.getenv("LD_LIBRARY_PATH"))) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = libraries))
    others <- grep("^(/usr)?/lib", strsplit(libraries, ":")[[1]], value = TRUE, invert = TRUE)
    Sys.setenv(LD_LIBRARY_PATH = paste(others, collapse = ":"))
  }
  run <- function(command, ...) {
    if (system2(command, shQuote(c(...))) != 0) {
      abort("The Python side could not be installed: the lines above say why.", "DependencyError")
    }
  }
  if (!file.exists(own_python())) run(if (is.null(python)) find_python() else python, "-m", "venv", own_environment())
  run(own_python(), "-m", "pip", "install", "--quiet", "--upgrade", requirement)
  if (reticulate::py_available()) message("Python is already running. Restart R to use the new installation.")
  invisible(own_environment())
}

requirement_for <- function(from, extras) {
  is_built <- is_name(from) && grepl("[.](whl|tar[.]gz)$", from)
  if (is_name(from) && file.exists(if (is_built) from else file.path(from, "pyproject.toml"))) {
    return(paste0(normalizePath(from), extras))
  }
  if (is_built && grepl("^[a-z]+://", from)) {
    return(paste0("itrstat", extras, " @ ", from))
  }
  if (is_name(from) && grepl("^[a-z+]+://|^git@", from)) {
    url <- sub("^git@([^:]+):", "ssh://git@\\1/", sub("^git\\+", "", from))
    return(paste0("itrstat", extras, " @ git+", url))
  }
  abort("from must be the folder of a clone of itrstat, which holds pyproject.toml; its git URL; or a wheel.")
}

own_environment <- function() file.path(tools::R_user_dir("itrstat"), "python")

own_python <- function() {
  file.path(own_environment(), if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

find_python <- function() {
  is_new <- function(path) {
    check <- shQuote("import ensurepip, sys; sys.exit(sys.version_info < (3, 11))")
    nzchar(path) && system2(path, c("-c", check), stdout = FALSE, stderr = FALSE) == 0
  }
  found <- Find(is_new, Sys.which(c("python3", "python", paste0("python3.", 11:15))))
  if (is.null(found)) {
    abort("No Python 3.11 or later was found. Give python = reticulate::install_python().", "DependencyError")
  }
  found
}
