"""The extremely preterm infant of Foster and Ellwein Fix."""
