"""Figures and HTML reports. Each `plot_` function draws on `ax`, or on a new pyplot figure, and returns the axes."""

from romassim.report.check_figures import plot_autocorrelation, plot_innovations, plot_nis, plot_set_aside
from romassim.report.comparisons import plot_errors, plot_estimates, plot_ranks
from romassim.report.estimates import (
    plot_correlations,
    plot_input,
    plot_parameter,
    plot_residuals,
    plot_sensor,
    plot_state,
    plot_watch,
)
from romassim.report.field_figures import plot_field, plot_history, plot_hottest
from romassim.report.flow_figures import plot_flux, plot_heat_flow
from romassim.report.map_figures import plot_map
from romassim.report.model_figures import plot_bound, plot_layout, plot_reduction_error, plot_spectrum, plot_stability
from romassim.report.network_figures import plot_lumps, plot_network
from romassim.report.writing import save_layout, write_report

__all__ = [
    "plot_autocorrelation",
    "plot_bound",
    "plot_correlations",
    "plot_errors",
    "plot_estimates",
    "plot_field",
    "plot_flux",
    "plot_heat_flow",
    "plot_history",
    "plot_hottest",
    "plot_innovations",
    "plot_input",
    "plot_layout",
    "plot_lumps",
    "plot_map",
    "plot_network",
    "plot_nis",
    "plot_parameter",
    "plot_ranks",
    "plot_reduction_error",
    "plot_residuals",
    "plot_sensor",
    "plot_set_aside",
    "plot_spectrum",
    "plot_stability",
    "plot_state",
    "plot_watch",
    "save_layout",
    "write_report",
]
