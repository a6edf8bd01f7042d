"""What is made from checks' results: certificates, a device's history, and a study's tables."""
