"""The rules that choose the number of factors. Arrays in, a count out."""
