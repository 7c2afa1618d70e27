intervals <- function(labels, estimate, low, high, defaults, also = NULL, no_effect = 0, ...) {
  rows <- rev(seq_along(labels))
  room <- min(max(graphics::strwidth(labels, "inches")) + 0.4, 0.6 * graphics::par("fin")[[1]])
  old <- graphics::par(mai = replace(graphics::par("mai"), 2, room))
  on.exit(graphics::par(old))
  span <- range(estimate, low, high, also, finite = TRUE)
  limits <- list(xlim = span, ylim = c(0.5, length(rows) + 0.5), yaxt = "n", ylab = "")
  canvas(estimate, rows, c(limits, defaults), ...)
  graphics::axis(2, rows, labels, las = 1, tick = FALSE)
  graphics::abline(v = no_effect, col = "grey60")
  graphics::segments(low, rows, high, rows, col = blue)
  graphics::abline(h = rows[is.infinite(low)], col = blue, lty = 3)
  graphics::points(estimate, rows, pch = 19, col = blue)
  if (length(also)) graphics::points(also, rows, pch = 4, col = orange)
}

#' @rdname plot.itr_rule
#' @export
plot.itr_result <- function(x, ...) {
  if (!nrow(x)) abort("This result has no rows to plot.")
  title <- paste(strwrap(attr(x, "title"), 55), collapse = "\n")
  intervals(row_labels(x), x$estimate, x$conf_low, x$conf_high, list(xlab = "", main = title, cex.main = 1),
            no_effect = if (is.null(attr(x, "no_effect"))) 0 else attr(x, "no_effect"), ...)
  invisible(x)
}

# Draw each arm's rows, with its own terms and propensities.
plot_by_arm <- function(x, draw, columns = 1) {
  parts <- list(list(table = x, terms = attr(x, "terms"), propensities = attr(x, "propensities")))
  if (!is.null(x[["arm"]])) {
    arms <- unique(x$arm)
    parts <- lapply(stats::setNames(seq_along(arms), arms), function(k) {
      list(
        table = as.data.frame(x)[x$arm == arms[[k]], ], terms = attr(x, "terms")[[as.character(arms[[k]])]],
        propensities = attr(x, "propensities")[[k]]
      )
    })
  }
  in_panels(x, parts, function(part) draw(part$table, part), columns)
}

#' @export
plot.itr_curve <- function(x, ...) {
  plot_by_arm(x, function(x, part) {
    drawn <- x[order(x$score), ]
    canvas(x$score, x$estimate, list(xlab = "index", ylab = "effect", ylim = range(x$band_low, x$band_high)), ...)
    ribbon(drawn$score, drawn$band_low, drawn$band_high)
    ribbon(drawn$score, drawn$conf_low, drawn$conf_high)
    graphics::abline(h = 0)
    graphics::lines(drawn$score, drawn$estimate, col = blue, lwd = 2)
  })
}

#' @export
plot.itr_budget <- function(x, ...) {
  plot_by_arm(x, function(x, part) {
    drawn <- x[order(x$budget), ]
    share <- 100 * drawn$held_out_share
    limits <- range(x$conf_low, x$conf_high, x$at_random)
    canvas(share, drawn$estimate, list(xlab = "share treated (%)", ylab = "held-out value", ylim = limits), ...)
    ribbon(share, drawn$conf_low, drawn$conf_high)
    graphics::lines(share, drawn$estimate, type = "o", col = blue)
    graphics::lines(share, drawn$at_random, lty = 2)
    graphics::legend("topleft", c("those who gain most", "at random"), col = c(blue, "black"), lty = 1:2, bty = "n")
  })
}

#' @export
plot.itr_decision_curve <- function(x, ...) {
  plot_by_arm(x, function(x, part) {
    drawn <- x[order(x$cost), ]
    limits <- range(x$conf_low, x$conf_high, max(x$treat_all), 0)
    limits[[1]] <- limits[[1]] - 0.25 * diff(limits)
    labels <- list(xlab = "cost: the benefit that treatment must exceed", ylab = "net benefit", ylim = limits)
    canvas(drawn$cost, drawn$estimate, labels, ...)
    ribbon(drawn$cost, drawn$conf_low, drawn$conf_high)
    graphics::abline(h = 0)
    graphics::lines(drawn$cost, drawn$estimate, type = "o", col = blue)
    graphics::lines(drawn$cost, drawn$treat_all, lty = 2, col = orange)
    graphics::legend("bottomleft", c("the rule", "treating all", "treating nobody"), col = c(blue, orange, "black"),
                     lty = c(1, 2, 1), bty = "n")
  })
}

#' @export
plot.itr_risk_groups <- function(x, ...) {
  axis <- "group, from the lowest risk"
  by_group <- function(estimate, low, high, title, no_effect) {
    group <- seq_along(estimate)
    limits <- range(estimate, low, high, no_effect, finite = TRUE)
    canvas(group, estimate, list(xlab = axis, ylab = title, ylim = limits, xaxt = "n"), ...)
    graphics::axis(1, group)
    graphics::abline(h = no_effect)
    graphics::segments(group, low, group, high, col = blue)
    graphics::abline(v = group[is.infinite(high)], col = blue, lty = 3)
    graphics::points(group, estimate, pch = 19, col = blue)
  }
  plot_by_arm(x, columns = 2 + !is.null(x[["ratio"]]), function(x, part) {
    graphics::barplot(rbind(untreated = x$untreated, treated = x$treated), beside = TRUE, col = c(orange, blue),
                      border = NA, names.arg = seq_len(nrow(x)), xlab = axis, ylab = "mean outcome", legend.text = TRUE,
                      ylim = 1.25 * range(0, x$untreated, x$treated), args.legend = list(x = "top", bty = "n"))
    if (!is.null(x[["risk_ratio"]])) {
      by_group(x$risk_ratio, x$risk_ratio_low, x$risk_ratio_high, "risk ratio of the event", 1)
    } else if (!is.null(x[["ratio"]])) {
      by_group(x$ratio, x$ratio_low, x$ratio_high, "treated over untreated", 1)
    }
    by_group(x$estimate, x$conf_low, x$conf_high, "treated minus untreated", 0)
  })
}

#' @export
plot.itr_overlap <- function(x, ...) {
  plot_by_arm(x, columns = 2, function(x, part) {
    bins <- lapply(part$propensities, graphics::hist, breaks = seq(0, 1, 0.025), plot = FALSE)
    colours <- faint(c(orange, blue), 0.55)
    canvas(0:1, c(0, max(bins[[1]]$counts, bins[[2]]$counts)), list(xlab = "propensity", ylab = "patients"))
    for (arm in 1:2) graphics::plot(bins[[arm]], col = colours[[arm]], border = NA, add = TRUE)
    graphics::legend("topleft", names(bins), fill = colours, border = NA, bty = "n")
    labels <- list(xlab = "standardised difference", sub = "crosses: before weighting")
    intervals(x$term, x$estimate, x$conf_low, x$conf_high, labels, also = x$unadjusted, ...)
  })
}

#' @export
plot.itr_ranking <- function(x, ...) {
  plot_by_arm(x, columns = 2, function(x, part) {
    curve <- part$terms$curve
    for (k in 1:2) {
      drawn <- curve[c("estimate", "conf_low", "conf_high")] * curve$share^(k - 1)
      labels <- list(
        xlab = "top share of the ranking (%)", ylab = c("extra benefit", "extra benefit times share")[[k]],
        ylim = range(drawn), main = paste(c("AUTOC", "Qini")[[k]], "=", signif(x$estimate[[k]], 3))
      )
      canvas(100 * curve$share, drawn$estimate, labels, ...)
      ribbon(100 * curve$share, drawn$conf_low, drawn$conf_high)
      graphics::abline(h = 0)
      graphics::lines(100 * curve$share, drawn$estimate, col = blue, lwd = 2)
    }
  })
}

#' @export
plot.itr_calibration <- function(x, ...) {
  plot_by_arm(x, function(x, part) {
    drawn <- part$terms$groups
    labels <- list(
      xlab = "predicted effect", ylab = "observed effect", main = paste("slope =", signif(x$estimate, 3)),
      ylim = range(drawn[c("estimate", "conf_low", "conf_high")], finite = TRUE)
    )
    canvas(drawn$predicted, drawn$estimate, labels, ...)
    graphics::abline(0, 1, lty = 2, col = "grey40")
    graphics::segments(drawn$predicted, drawn$conf_low, drawn$predicted, drawn$conf_high, col = blue)
    graphics::points(drawn$predicted, drawn$estimate, pch = 19, col = blue)
  })
}

#' @export
plot.itr_modifiers <- function(x, ...) {
  effects <- attr(x, "terms")$effects
  leading <- x[x$term %in% effects$term, ]
  if (!nrow(leading)) abort("Only the three leading covariates are plotted, and this result has none of them.")
  arms <- unique(effects$arm)
  colours <- rep_len(arm_colours, length(arms))
  old <- graphics::par(mfrow = c(1, nrow(leading)))
  on.exit(graphics::par(old))
  for (k in seq_len(nrow(leading))) {
    rows <- effects[effects$term == leading$term[[k]], ]
    groups <- unique(rows$group)
    is_line <- length(groups) > 2 && !anyNA(rows$value)
    arm <- match(rows$arm, arms)
    at <- if (is_line) rows$value else match(rows$group, groups) + 0.6 * (arm / (length(arms) + 1) - 0.5)
    labels <- list(
      xlab = leading$term[[k]], ylab = "effect", main = sprintf("probability %.2f", leading$probability[[k]]),
      xlim = if (is_line) range(at) else c(0.5, length(groups) + 0.5), xaxt = if (is_line) "s" else "n",
      ylim = range(effects$conf_low, effects$conf_high, 0)
    )
    canvas(at, rows$estimate, labels, ...)
    if (!is_line) graphics::axis(1, seq_along(groups), groups)
    graphics::abline(h = 0)
    graphics::segments(at, rows$conf_low, at, rows$conf_high, col = colours[arm])
    for (j in seq_along(arms)) {
      graphics::lines(at[arm == j], rows$estimate[arm == j], if (is_line) "o" else "p", pch = 19, col = colours[[j]])
    }
    if (k == 1 && length(arms) > 1) graphics::legend("topleft", as.character(arms), col = colours, pch = 19, bty = "n")
  }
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
