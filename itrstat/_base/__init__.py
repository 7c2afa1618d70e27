"""The ground under every floor: errors, types, checks of scalar arguments, display and safe writing."""
