package main

import (
	"fmt"
	"go/types"
	"strings"
)

const module = "github.com/d3store/d3store/"

// description is what a program can rely on in one package, a fact a line.
type description struct {
	pkg   *types.Package
	lines []string
}

// describe returns a line for each fact about a package's exported names.
func describe(pkg *types.Package) []string {
	d := &description{pkg: pkg}
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		switch object := object.(type) {
		case *types.Const:
			d.add("%s is const %s = %s", name, d.typeString(object.Type()), object.Val().ExactString())
		case *types.Var:
			d.add("%s is var %s", name, d.typeString(object.Type()))
		case *types.Func:
			d.add("%s is %s", name, d.typeString(object.Type()))
		case *types.TypeName:
			d.addType(name, object.Type())
		}
	}
	return d.lines
}

func (d *description) add(format string, args ...any) {
	d.lines = append(d.lines, strings.TrimPrefix(d.pkg.Path(), module)+": "+fmt.Sprintf(format, args...))
}

func (d *description) addType(name string, t types.Type) {
	switch under := t.Underlying().(type) {
	case *types.Struct:
		d.add("%s is struct", name)
		d.addFields(name, under)
	case *types.Interface:
		d.add("%s is interface", name)
		// A new method breaks a program's own implementation. A new call must still
		// be possible, so api tells programs to embed its interfaces.
		if d.pkg.Path() != module+"api" {
			d.add("%s has %d methods", name, under.NumMethods())
		}
	default:
		d.add("%s is %s", name, d.typeString(under))
	}
	if types.Comparable(t) && !types.IsInterface(t) {
		d.add("%s is comparable", name)
	}
	onValue := types.NewMethodSet(t)
	for method := range onValue.Methods() {
		d.addMethod(name, "method", method)
	}
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if onValue.Lookup(method.Obj().Pkg(), method.Obj().Name()) == nil {
			d.addMethod(name, "pointer method", method)
		}
	}
}

func (d *description) addFields(name string, s *types.Struct) {
	for field := range s.Fields() {
		switch {
		case field.Exported() && field.Embedded():
			d.add("%s.%s is embedded %s", name, field.Name(), d.typeString(field.Type()))
		case field.Exported():
			d.add("%s.%s is field %s", name, field.Name(), d.typeString(field.Type()))
		case field.Embedded():
			if inner, ok := field.Type().Underlying().(*types.Struct); ok {
				d.addFields(name, inner)
			}
		}
	}
}

func (d *description) addMethod(name, kind string, method *types.Selection) {
	if method.Obj().Exported() {
		d.add("%s.%s is %s %s", name, method.Obj().Name(), kind, d.typeString(method.Type()))
	}
}

// typeString returns a type as text. It leaves out the names of a function's parameters,
// which no caller sees.
func (d *description) typeString(t types.Type) string {
	if f, ok := t.(*types.Signature); ok && f.TypeParams() == nil {
		t = types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
	}
	return types.TypeString(t, func(other *types.Package) string {
		if other == d.pkg {
			return ""
		}
		return other.Name()
	})
}

// unnamed returns a list of parameters without their names.
func unnamed(tuple *types.Tuple) *types.Tuple {
	var variables []*types.Var
	for v := range tuple.Variables() {
		variables = append(variables, types.NewParam(v.Pos(), v.Pkg(), "", v.Type()))
	}
	return types.NewTuple(variables...)
}
