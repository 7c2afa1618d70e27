"""How the arms were fitted, for the summary."""

from itrstat._estimators.joint.estimator import JointFit


def structure_in_words(joint: JointFit, is_shared: bool, has_spokes: bool, is_averaged: bool) -> str:
    weighed = joint.weighed
    count = sum(term.direction is not None for term in weighed.found.terms)
    if is_shared:
        how = "share one index, each with its own curve"
        how += "" if joint.settings.shared_index else ", which is what the evidence favours"
    elif not is_averaged:
        how = "were each fitted against the arm that is most like the rest"
    elif count:
        how = f"were fitted together, and differ along {'one index' if count == 1 else f'{count} indices'}"
    else:
        how = "were fitted together"
    if is_averaged and weighed.name == "relative":
        how += f", on the scale of the {joint.prognosis.prognosis.ratio} ratio"
    elif is_averaged and count < len(weighed.found.terms):
        how += ", and by the patient's prognosis"
    if is_averaged and has_spokes:
        how += "; a ridge and trees were fitted to what that left"
    return f"The arms {how}. The control only sets how effects are reported."
