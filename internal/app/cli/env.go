package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
)

// Variable returns the name of a flag's environment variable.
func Variable(flag string) string {
	return "D3_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// ApplyEnv gives each flag that the command line left out the value of its
// variable, unless that is empty.
func ApplyEnv(flags *pflag.FlagSet) error {
	var errs []error
	flags.VisitAll(func(flag *pflag.Flag) {
		// D3_VERSION is what a deployment would call its image tag.
		if flag.Changed || flag.Name == "help" || flag.Name == "version" {
			return
		}
		for _, value := range valuesOf(flag, trim(os.Getenv(Variable(flag.Name)))) {
			if err := flags.Set(flag.Name, value); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", Variable(flag.Name), err))
			}
		}
	})
	return errors.Join(errs...)
}

// valuesOf turns the text of a variable into the values to set its flag to.
func valuesOf(flag *pflag.Flag, text string) []string {
	if text == "" {
		return nil
	}
	switch flag.Value.Type() {
	case "stringArray":
		return SplitList(text)
	case "bool":
		text = strings.ToLower(text)
		switch text {
		case "yes", "y", "on":
			text = "true"
		case "no", "n", "off":
			text = "false"
		}
	}
	return []string{text}
}

// SplitList cuts text at its commas, and drops spaces and empty items.
func SplitList(text string) []string {
	var items []string
	for item := range strings.SplitSeq(text, ",") {
		item = trim(item)
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}

// trim drops what editors leave around a value in an environment file.
func trim(text string) string { return strings.Trim(text, " \t\r\n\uFEFF") }
