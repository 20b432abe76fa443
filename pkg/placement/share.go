package placement

import (
	"cmp"
	"slices"
)

// shares returns, for each node, the fraction of all stripes that should have a
// block on it. Shares follow capacity, except that a node holds at most one
// block of a stripe and a rack at most the limit.
func (spec layoutSpec) shares() []float64 {
	ceiling := make([]float64, len(spec.nodes))
	for node := range ceiling {
		ceiling[node] = 1
	}
	for rack := range spec.racks() {
		from, to := spec.start[rack], spec.start[rack+1]
		copy(ceiling[from:to], divideWithCeilings(float64(spec.limit), spec.weight[from:to], ceiling[from:to]))
	}
	return divideWithCeilings(float64(spec.blocks), spec.weight, ceiling)
}

// divideWithCeilings divides an amount in proportion to weight. What would pass a ceiling
// goes to the others.
func divideWithCeilings(amount float64, weight, ceiling []float64) []float64 {
	order := indexes(len(weight))
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Compare(ceiling[a]/weight[a], ceiling[b]/weight[b])
	})
	// Summed from the back, because subtracting would lose the tiny weights.
	left := make([]float64, len(order)+1)
	for i, node := range slices.Backward(order) {
		left[i] = left[i+1] + weight[node]
	}
	parts := make([]float64, len(weight))
	for i, node := range order {
		parts[node] = max(0, min(ceiling[node], amount*weight[node]/left[i]))
		amount -= parts[node]
	}
	return parts
}

// apportion divides a whole number in proportion to weight. Every run of
// neighbours, and so every rack, is also within one of its exact part.
func apportion(total int, weight []float64) []int {
	sum := 0.0
	for _, w := range weight {
		sum += w
	}
	parts := make([]int, len(weight))
	given := 0
	reached := 0.0
	for i, w := range weight {
		reached += w
		parts[i] = int(float64(total)*reached/sum+0.5) - given
		given += parts[i]
	}
	return parts
}

func indexes(n int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = i
	}
	return list
}
