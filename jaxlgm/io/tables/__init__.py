"""Turns files and data frames into tables of text, and reads their columns as values.

`sources.read_table` tells what kind of source it has, and hands it to `csv_files`, `workbooks`, `json_records` or
`frames`. All of them give a `Table` whose cells are text, so that one `Reader` can parse every kind alike.

This package is private: the public names are in `jaxlgm`.
"""
