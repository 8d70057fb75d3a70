"""The tables of early warning: alerts, signals, their causes and claims, and the effects of fixes."""
