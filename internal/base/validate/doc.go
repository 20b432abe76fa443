// Package validate holds the rules for what users may call things. Clients check
// them to fail early, and servers check them again.
package validate
