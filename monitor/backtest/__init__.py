"""The engine run over price files, and its verdicts pooled and tabulated."""
