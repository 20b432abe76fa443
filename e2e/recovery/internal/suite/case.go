package suite

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// ClusterSpec describes a cluster and its data. It is loaded once for all its cases.
type ClusterSpec struct {
	Racks, Nodes    int
	Code, Placement string
	BlockBytes      int64
	Stripes         int
}

func (c ClusterSpec) String() string {
	return fmt.Sprintf("%dx%d,%s,%s,%dx%dMiB", c.Racks, c.Nodes, c.Code, c.Placement, c.Stripes, c.BlockBytes>>20)
}

// Kind is what a case does to its cluster.
type Kind string

// The kinds of case, each with the methods that it takes.
const (
	NodeLoss     Kind = "node"         // aggregate, plain
	RackLoss     Kind = "rack"         // aggregate, plain
	BlockRead    Kind = "read"         // healthy, chain, plain
	ObjectGet    Kind = "get"          // healthy, degraded
	ClientsAlone Kind = "clients"      // none
	ClientsAmid  Kind = "clients-amid" // aggregate, plain
	CephNodeLoss Kind = "ceph-node"    // defaults, tuned
)

// Links has the speed of each rack's link and each node's. Zero is unshaped.
type Links struct{ RackMbit, NodeMbit int }

// PaperLinks are the links of the paper's test bed.
var PaperLinks = Links{RackMbit: 100, NodeMbit: 1000}

func (l Links) String() string {
	if l == (Links{}) {
		return "unshaped"
	}
	return fmt.Sprintf("%d-%d", l.RackMbit, l.NodeMbit)
}

// Case is one measurement. Experiments that share a case share its result.
type Case struct {
	Cluster ClusterSpec
	Kind    Kind
	Method  string
	Links   Links
	// Limit is the repair-limit, or empty for the default.
	Limit string
}

// String names the case, in the results and on the command line.
func (c Case) String() string {
	parts := []string{c.Cluster.String(), string(c.Kind), c.Method, c.Links.String(), c.Limit}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ",")
}

// Writes reports whether the case leaves deleted objects behind.
func (c Case) Writes() bool { return c.Kind == ClientsAlone || c.Kind == ClientsAmid }

// ByCluster drops repeats and groups the cases by cluster, in the order that the
// clusters first appear. Cases that write come last, so they disturb no other.
func ByCluster(cases []Case) [][]Case {
	var groups [][]Case
	for _, c := range cases {
		i := slices.IndexFunc(groups, func(group []Case) bool { return group[0].Cluster == c.Cluster })
		if i < 0 {
			groups = append(groups, []Case{c})
		} else if !slices.Contains(groups[i], c) {
			groups[i] = append(groups[i], c)
		}
	}
	rank := func(c Case) int {
		if c.Writes() {
			return 1
		}
		return 0
	}
	for _, group := range groups {
		slices.SortStableFunc(group, func(a, b Case) int { return cmp.Compare(rank(a), rank(b)) })
	}
	return groups
}
