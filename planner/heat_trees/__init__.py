"""Large heat networks, designed as directed trees and sized from their flows."""
