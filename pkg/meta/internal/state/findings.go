package state

import (
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
)

// StripeChangedBy returns the stripe whose record a finding would change, or nil.
func (tx *Tx) StripeChangedBy(node string, finding *api.Finding) *api.Stripe {
	c := finding.GetExpected().GetCopy()
	stripe := tx.Stripe(c.GetStripe())
	if !hasBlock(stripe, c.GetIndex()) {
		return nil
	}
	block := stripe.Blocks[c.Index]
	if block.Node != node || block.Bad == (finding.Problem != "") || !proto.Equal(finding.Expected, stripeinfo.ExpectedOf(stripe, int(c.Index))) {
		return nil
	}
	return stripe
}

// applyReport marks blocks as bad, or as good again, by a node's findings.
func (tx *Tx) applyReport(request *api.ReportRequest) {
	for _, finding := range request.Findings {
		if before := tx.StripeChangedBy(request.Caller.GetNode(), finding); before != nil {
			after := proto.CloneOf(before)
			after.Blocks[finding.Expected.Copy.Index].Bad = finding.Problem != ""
			tx.saveStripe(before, after)
		}
	}
}
