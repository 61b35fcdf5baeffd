"""Users' files. Each passes through the same steps:

containers -> tables of text -> layout -> dates and numbers -> sorted runs -> one source of ticks
"""
