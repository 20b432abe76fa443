package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"slices"
	"testing"
)

func describeSource(t *testing.T, source string) []string {
	t.Helper()
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", "package p;"+source, 0)
	if err != nil {
		t.Fatal(err)
	}
	pkg, err := new(types.Config).Check(module+"pkg/p", files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return describe(pkg)
}

func TestOnlyBreakingChangesLoseALine(t *testing.T) {
	for _, c := range []struct {
		before, after string
		breaks        bool
	}{
		{"func F(a int) {}", "func F(b int) {}; func G() {}", false},
		{"func f() {}", "", false},
		{"type T struct{ A, a int }", "type T struct{ B, A int }; func (T) M() {}", false},
		{"func F() {}", "", true},
		{"func F(int) {}", "func F(int, ...int) {}", true},
		{"const C = 1", "const C = 2", true},
		{"var V int", "var V int64", true},
		{"type T int", "type T uint", true},
		{"type T struct{ A int }", "type T struct{ A string }", true},
		{"type T struct{ A int }", "type T struct{ A int; b []int }", true},
		{"type T struct{ u }; type u struct{ A int }", "type T struct{ u }; type u struct{}", true},
		{"type T int; func (T) M() {}", "type T int; func (*T) M() {}", true},
		{"type T int; func (*T) M() {}", "type T int", true},
		{"type I interface{ M() }", "type I interface{ M(); N() }", true},
	} {
		after := describeSource(t, c.after)
		lost := slices.DeleteFunc(describeSource(t, c.before), func(line string) bool { return slices.Contains(after, line) })
		if (len(lost) > 0) != c.breaks {
			t.Errorf("from %q to %q loses %q", c.before, c.after, lost)
		}
	}
}
