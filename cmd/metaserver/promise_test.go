package main

import (
	"testing"

	"github.com/d3store/d3store/internal/compat/promise"
)

func TestPromisedCommands(t *testing.T) { promise.CheckCommands(t, newCommand()) }
