#!/bin/sh
# Writes the files of this folder with Triangle 1.6.
triangle -pqa0.3 channel.poly
# Six nodes a triangle, and an .edge file in place of the .poly file
triangle -rpePo2 channel.1
