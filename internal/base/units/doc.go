// Package units reads and prints sizes, rates and durations as people write
// them in flags and settings. It also prints counts.
package units
