package main

import (
	"fmt"
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/d3store/d3store/e2e/recovery/internal/suite"
)

const (
	plotWidth, plotHeight = 7.5 * vg.Inch, 3.4 * vg.Inch
	// Groups are 1 apart.
	widestBar, widestGroup = 0.35, 0.8
	// The legend sits above the tallest bar, in this much of the axis for each line.
	legendLine = 0.1
)

// These stay apart for readers who confuse red and green.
var palette = []color.Color{
	color.RGBA{0x00, 0x72, 0xb2, 0xff}, color.RGBA{0xe6, 0x9f, 0x00, 0xff},
	color.RGBA{0x00, 0x9e, 0x73, 0xff}, color.RGBA{0xcc, 0x79, 0xa7, 0xff},
}

// drawBars draws a bar to each median, with a line from the least run to the most.
func drawBars(results *suite.Results, experiment suite.Experiment, path string) error {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	plotter.DefaultFont = plot.DefaultFont
	var groups, series []string
	for _, row := range experiment.Rows {
		groups, series = appendNew(groups, row.Group), appendNew(series, row.Series)
	}
	metric, p := experiment.Columns[0], plot.New()
	p.Title.Text, p.Y.Label.Text, p.Legend.Top = experiment.Title, columns[metric].heading, true
	p.NominalX(groups...)
	width, listed := min(widestBar, widestGroup/float64(len(series))), map[string]bool{}
	for _, row := range experiment.Rows {
		spread, _ := results.Spread(row.Case, metric)
		place := slices.Index(series, row.Series)
		x := float64(slices.Index(groups, row.Group)) + (float64(place)-float64(len(series)-1)/2)*width
		bar, err := addBar(p, x, 0.9*width, spread, columns[metric].format)
		if err != nil {
			return err
		}
		bar.Color, bar.Width = palette[place%len(palette)], 0
		if !listed[row.Series] {
			listed[row.Series] = true
			p.Legend.Add(row.Series, bar)
		}
	}
	p.X.Min, p.X.Max = -0.5, float64(len(groups))-0.5
	p.Y.Min, p.Y.Max = 0, p.Y.Max*(1+legendLine*float64(len(series)+1))
	return p.Save(plotWidth, plotHeight, path)
}

func addBar(p *plot.Plot, x, width float64, spread suite.Spread, format string) (*plotter.Polygon, error) {
	left, right := x-width/2, x+width/2
	bar, err := plotter.NewPolygon(plotter.XYs{{X: left}, {X: left, Y: spread.Median}, {X: right, Y: spread.Median}, {X: right}})
	if err != nil {
		return nil, err
	}
	whisker, err := plotter.NewLine(plotter.XYs{{X: x, Y: spread.Min}, {X: x, Y: spread.Max}})
	if err != nil {
		return nil, err
	}
	label, err := plotter.NewLabels(plotter.XYLabels{XYs: plotter.XYs{{X: x, Y: spread.Max}}, Labels: []string{fmt.Sprintf(format, spread.Median)}})
	if err != nil {
		return nil, err
	}
	label.TextStyle[0].XAlign, label.Offset.Y = draw.XCenter, vg.Points(3)
	p.Add(bar, whisker, label)
	return bar, nil
}

func appendNew(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
