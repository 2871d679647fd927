"""RobustGLM: M-estimation with standard errors."""
