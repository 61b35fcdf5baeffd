"""Users' files. Each passes through the same steps:

containers -> tables of text -> columns, known by heading and by value -> prices or positions
"""
