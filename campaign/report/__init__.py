"""A campaign as one self-contained page, and that page's figures."""

from campaign.report.page import figures, write_report

__all__ = ["figures", "write_report"]
