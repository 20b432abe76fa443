// Package oa builds orthogonal arrays of strength two from finite fields and
// their products.
//
// An OA(n, c) has n² rows and c columns of symbols below n. Any two columns
// show every ordered pair of symbols in exactly one row.
package oa
