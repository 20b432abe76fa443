// Gonames checks the exported names under api/ and pkg/ against the list that it
// is given. scripts/check-compat.sh runs it at the root of the module.
package main
