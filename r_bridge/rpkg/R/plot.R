blue <- "#0072B2"
orange <- "#D55E00"
green <- "#009E73"

faint <- function(colour, opacity = 0.2) grDevices::adjustcolor(colour, opacity)

ribbon <- function(x, low, high) graphics::polygon(c(x, rev(x)), c(low, rev(high)), col = faint(blue), border = NA)

# An empty plot, in which the caller's labels and limits override the defaults.
canvas <- function(x, y, defaults, ...) {
  do.call(graphics::plot, c(list(x, y, type = "n", bty = "l"), utils::modifyList(defaults, list(...))))
}

#' Plot a fit or a result
#'
#' For a fit: the curve with its pointwise band, the roots, the treated regions (shaded) and the
#' spread of the score; or the cross-validation of the bandwidth.
#'
#' @param x A fit, a loaded rule, or the result of an inference function or [compare_itr()].
#' @param which `"curve"` or `"cv"`.
#' @param level The band's level.
#' @param ... Passed to [graphics::plot()].
#' @return `x`, invisibly.
#' @inherit itr examples
#' @aliases plot.itr
#' @export
plot.itr_rule <- function(x, which = c("curve", "cv"), level = 0.95, ...) {
  if (match.arg(which) == "cv") {
    if (!inherits(x, "itr")) abort("A loaded rule does not hold its cross-validation. Plot the fit.")
    cv <- python("details", fit = handle(x), name = "cv")
    canvas(cv$bandwidth, cv$cv, list(log = "x", xlab = "bandwidth", ylab = "leave-one-out loss"), ...)
    graphics::lines(cv$bandwidth, cv$cv, type = "b", col = blue)
    graphics::abline(v = x$bandwidth, col = orange, lty = 2)
    return(invisible(x))
  }
  found <- python("picture", rule = handle(x), level = level)
  if (is.null(found$curve)) {
    draw_blend(x$shape, found, ...)
    return(invisible(x))
  }
  drawn <- found$curve
  line <- x$shape$sign * x$shape$cost
  limits <- range(drawn$effect, stats::quantile(c(drawn$low, drawn$high), c(0.03, 0.97)), line)
  limits[[1]] <- limits[[1]] - 0.2 * diff(limits)
  canvas(drawn$score, drawn$effect, list(xlab = "score", ylab = paste("effect on", found$outcome), ylim = limits), ...)
  graphics::mtext(found$caution, adj = 0, col = "firebrick", cex = 0.8)
  box <- graphics::par("usr")
  for (i in seq_len(nrow(found$ranges))) {
    span <- pmin(pmax(found$ranges[i, ], box[[1]]), box[[2]])
    graphics::rect(span[[1]], box[[3]], span[[2]], box[[4]], col = faint(green, 0.12), border = NA)
  }
  edges <- seq(min(drawn$score), max(drawn$score), length.out = length(x$shape$histogram) + 1)
  tops <- box[[3]] + 0.13 * diff(box[3:4]) * x$shape$histogram / max(x$shape$histogram)
  graphics::rect(edges[-length(edges)], box[[3]], edges[-1], tops, col = faint("grey40", 0.4), border = NA)
  ribbon(drawn$score, drawn$low, drawn$high)
  graphics::abline(h = line)
  graphics::lines(drawn$score, drawn$effect, col = blue, lwd = 2)
  flips <- found$ranges[is.finite(found$ranges)]
  graphics::points(flips, rep(line, length(flips)), pch = 19, col = orange)
  invisible(x)
}

draw_blend <- function(shape, words, ...) {
  place <- 100 * (seq_along(shape$ranked) - 0.5) / length(shape$ranked)
  line <- shape$sign * shape$cost
  labels <- list(
    xlab = "patients, from the least predicted effect to the most (%)", ylab = paste("effect on", words$outcome),
    ylim = range(shape$ranked, line)
  )
  canvas(place, shape$ranked, labels, ...)
  graphics::mtext(words$caution, adj = 0, col = "firebrick", cex = 0.7)
  box <- graphics::par("usr")
  span <- c(0, 100 * shape$shares[[1]])
  if (shape$sign > 0) span <- 100 - span
  graphics::rect(span[[1]], box[[3]], span[[2]], box[[4]], col = faint(green, 0.12), border = NA)
  graphics::abline(h = line)
  graphics::lines(place, shape$ranked, col = blue, lwd = 2)
}

intervals <- function(labels, estimate, low, high, defaults, also = NULL, ...) {
  rows <- rev(seq_along(labels))
  old <- graphics::par(mai = replace(graphics::par("mai"), 2, max(graphics::strwidth(labels, "inches")) + 0.4))
  on.exit(graphics::par(old))
  span <- range(estimate, low, high, also, finite = TRUE)
  limits <- list(xlim = span, ylim = c(0.5, length(rows) + 0.5), yaxt = "n", ylab = "")
  canvas(estimate, rows, c(limits, defaults), ...)
  graphics::axis(2, rows, labels, las = 1, tick = FALSE)
  graphics::abline(v = 0, col = "grey60")
  graphics::segments(low, rows, high, rows, col = blue)
  graphics::abline(h = rows[is.infinite(low)], col = blue, lty = 3)
  graphics::points(estimate, rows, pch = 19, col = blue)
  if (length(also)) graphics::points(also, rows, pch = 4, col = orange)
}

#' @rdname plot.itr_rule
#' @export
plot.itr_result <- function(x, ...) {
  if (!nrow(x)) abort("This result has no rows to plot.")
  intervals(trimws(paste(x$refit, x$term)), x$estimate, x$conf_low, x$conf_high, list(xlab = attr(x, "title")), ...)
  invisible(x)
}

#' @export
plot.itr_curve <- function(x, ...) {
  drawn <- x[order(x$score), ]
  canvas(x$score, x$estimate, list(xlab = "score", ylab = "effect", ylim = range(x$band_low, x$band_high)), ...)
  ribbon(drawn$score, drawn$band_low, drawn$band_high)
  ribbon(drawn$score, drawn$conf_low, drawn$conf_high)
  graphics::abline(h = 0)
  graphics::lines(drawn$score, drawn$estimate, col = blue, lwd = 2)
  invisible(x)
}

#' @export
plot.itr_budget <- function(x, ...) {
  drawn <- x[order(x$budget), ]
  share <- 100 * drawn$held_out_share
  limits <- range(x$conf_low, x$conf_high, x$at_random)
  canvas(share, drawn$estimate, list(xlab = "share treated (%)", ylab = "held-out value", ylim = limits), ...)
  ribbon(share, drawn$conf_low, drawn$conf_high)
  graphics::lines(share, drawn$estimate, type = "o", col = blue)
  graphics::lines(share, drawn$at_random, lty = 2)
  graphics::legend("topleft", c("those who gain most", "at random"), col = c(blue, "black"), lty = 1:2, bty = "n")
  invisible(x)
}

#' @export
plot.itr_overlap <- function(x, ...) {
  old <- graphics::par(mfrow = c(1, 2))
  on.exit(graphics::par(old))
  bins <- lapply(attr(x, "propensities"), graphics::hist, breaks = seq(0, 1, 0.025), plot = FALSE)
  colours <- faint(c(orange, blue), 0.55)
  canvas(0:1, c(0, max(bins[[1]]$counts, bins[[2]]$counts)), list(xlab = "propensity", ylab = "patients"))
  for (arm in 1:2) graphics::plot(bins[[arm]], col = colours[[arm]], border = NA, add = TRUE)
  graphics::legend("topleft", names(bins), fill = colours, border = NA, bty = "n")
  labels <- list(xlab = "standardised difference", sub = "crosses: before weighting")
  intervals(x$term, x$estimate, x$conf_low, x$conf_high, labels, also = x$unadjusted, ...)
  invisible(x)
}

#' @export
plot.itr_comparison <- function(x, ...) {
  old <- graphics::par(mfrow = c(1, 2))
  on.exit(graphics::par(old))
  labels <- paste0(x$method, ifelse(x$error == "", "", " (failed)"))
  intervals(labels, x$estimate, x$conf_low, x$conf_high, list(xlab = "held-out value"), ...)
  intervals(labels, x$difference, x$difference_low, x$difference_high, list(xlab = "paired difference"), ...)
  invisible(x)
}
