"""The method: local solves, link updates and stopping. It knows no buses or megawatts."""
