"""From a claims file and a few decisions to a report: what chapters/your-claims.ipynb calls."""

from ruinlib.worksheet.capital import Assessment
from ruinlib.worksheet.experience import Experience
from ruinlib.worksheet.laws import Choice
from ruinlib.worksheet.settings import Settings, rounded

__all__ = ["Assessment", "Choice", "Experience", "Settings", "rounded"]
