"""An operator's work around a plan: the AC check, the settlement and the rolling horizon."""
