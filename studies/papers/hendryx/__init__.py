"""Hendryx, Rivière, Sorensen and Rusin 2018: finding representative beat morphologies with CUR."""
