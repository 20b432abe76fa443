package stripeio_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/stripeio"
	"github.com/d3store/d3store/internal/testkit/testcluster"
	"github.com/d3store/d3store/pkg/codec"
)

const blockBytes = 512 << 10

// store is a cluster under rs-2-1, with a node to spare, and two and a half stripes of bytes to write.
type store struct {
	*testcluster.Cluster
	t       *testing.T
	stripes *stripeio.Client
	data    []byte
}

func start(t *testing.T) store {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Options: localcluster.Options{Racks: []int{1, 1, 1, 1}}, Code: "rs-2-1", BlockBytes: blockBytes})
	data := make([]byte, 5*blockBytes+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return store{c, t, stripeio.New(c.Conn, c.Pool), data}
}

func (s store) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// write stores the data as an object. It calls beforeRow, if there is one, with each row's number.
func (s store) write(beforeRow func(row int, stripe *api.Stripe)) ([]*api.Extent, error) {
	w := s.stripes.NewWriter(s.t.Context(), testcluster.Bucket, nil)
	defer w.Close()
	row := 0
	w.BeforeRow = func(stripe *api.Stripe, _ codec.Code, _ [][]byte, _ int) error {
		if beforeRow != nil {
			beforeRow(row, stripe)
		}
		row++
		return nil
	}
	stored, err := w.Store(bytes.NewReader(s.data), 0)
	if err != nil {
		return nil, err
	}
	put := &api.Put{Bucket: testcluster.Bucket, Object: &api.Object{Key: "k", Size: int64(len(s.data))}, Extents: stored}
	_, err = w.Commit(&api.CommitRequest{Puts: []*api.Put{put}})
	return stored, err
}

func (s store) read(stored []*api.Extent) ([]byte, error) {
	var got bytes.Buffer
	err := s.stripes.NewReader(nil, nil).Read(s.t.Context(), &got, stored)
	return got.Bytes(), err
}

func (s store) expectRanges(stored []*api.Extent) {
	s.t.Helper()
	size := int64(len(s.data))
	for _, r := range [][2]int64{{0, size}, {0, 0}, {5, 1}, {blockBytes - 1, 2}, {100, 3 * blockBytes}, {size - 1, 1}} {
		got, err := s.read(extents.Clip(stored, r[0], r[1]))
		if err != nil || !bytes.Equal(got, s.data[r[0]:r[0]+r[1]]) {
			s.t.Fatalf("%d bytes at %d came back as %d: %v", r[1], r[0], len(got), err)
		}
	}
}

func (s store) holders(stored []*api.Extent) []string {
	stripe, err := s.stripes.NewReader(nil, nil).Find(s.t.Context(), stored)
	s.must(err)
	return stripeinfo.Holders(stripe)
}

func TestAReadGoesAroundWhatTheCodeTolerates(t *testing.T) {
	s := start(t)
	stored, err := s.write(nil)
	s.must(err)
	s.expectRanges(stored)
	holders := s.holders(stored)
	s.must(s.StopNode(holders[0]))
	s.expectRanges(stored)
	if avoided := s.stripes.AvoidedNodes(); !slices.Contains(avoided, holders[0]) {
		t.Errorf("it avoids %v after %s stopped", avoided, holders[0])
	}
	s.must(s.StopNode(holders[1]))
	if got, err := s.read(stored); fault.Reason(err) != api.Reason_REASON_UNREADABLE || !bytes.HasPrefix(s.data, got) {
		t.Errorf("read %d bytes: %v", len(got), err)
	}
}

func TestABlockLostInMidStripeIsRebuiltOnASubstitute(t *testing.T) {
	s := start(t)
	var stopped string
	stored, err := s.write(func(row int, stripe *api.Stripe) {
		if row == 1 {
			stopped = stripe.Blocks[0].Node
			s.must(s.StopNode(stopped))
		}
	})
	s.must(err)
	holders := s.holders(stored)
	if slices.Contains(holders, stopped) || slices.Contains(holders, "") {
		t.Fatalf("the stripe is on %q after %s stopped", holders, stopped)
	}
	// Now the rebuilt block is needed.
	s.must(s.StopNode(holders[1]))
	s.expectRanges(stored)
}

func TestAWriteThatWouldNotSurviveALossIsRefused(t *testing.T) {
	s := start(t)
	s.must(errors.Join(s.StopNode("r0n0"), s.StopNode("r1n0")))
	if _, err := s.write(nil); fault.Reason(err) != api.Reason_REASON_TOO_FEW_NODES {
		t.Errorf("got %v", err)
	}
}

func TestASourceThatFailsFailsTheWrite(t *testing.T) {
	s := start(t)
	w := s.stripes.NewWriter(t.Context(), "", nil)
	defer w.Close()
	if _, err := w.Store(io.MultiReader(bytes.NewReader(s.data), iotest.ErrReader(io.ErrUnexpectedEOF)), 0); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
}

func TestAnExtentThatIsNotStoredIsAnError(t *testing.T) {
	s := start(t)
	stored, err := s.write(nil)
	s.must(err)
	if _, err := s.read([]*api.Extent{{Stripe: stored[0].Stripe, Offset: 1, Length: stored[0].Length}}); fault.Reason(err) != api.Reason_REASON_INVALID {
		t.Errorf("past the stripe's end: %v", err)
	}
	_, err = s.read([]*api.Extent{{Stripe: 1, Length: 1}})
	if fault.Reason(err) != api.Reason_REASON_CONFLICT || !strings.Contains(err.Error(), "read it again") {
		t.Errorf("in a stripe that is gone: %v", err)
	}
}
