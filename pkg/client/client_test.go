package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"

	"go.uber.org/goleak"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/testkit/testcluster"
	"github.com/d3store/d3store/pkg/client"
)

const (
	cell      = 256 << 10
	blockSize = 2*cell + 1000
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type store struct {
	*client.Client
	cluster *testcluster.Cluster
	admin   api.AdminClient
}

func start(t *testing.T, code string, racks ...int) store {
	t.Helper()
	c := testcluster.Start(t, testcluster.Options{Options: localcluster.Options{Racks: racks}, Code: code, BlockBytes: blockSize})
	return store{c.Client, c, c.Admin}
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func (s store) put(t *testing.T, key string, r io.Reader) (*client.Handle, []client.Stripe) {
	t.Helper()
	_, err := s.Put(t.Context(), "b", key, r, client.PutOptions{})
	must(t, err)
	handle, err := s.Open(t.Context(), "b", key)
	must(t, err)
	stripes, err := handle.Stripes(t.Context())
	must(t, err)
	return handle, stripes
}

func expectRange(t *testing.T, handle *client.Handle, data []byte, offset, length int) {
	t.Helper()
	var got bytes.Buffer
	must(t, handle.Read(t.Context(), &got, int64(offset), int64(length)))
	if !bytes.Equal(got.Bytes(), data[offset:min(offset+length, len(data))]) {
		t.Fatalf("%d bytes at %d came back wrong", length, offset)
	}
}

func TestRangesAsBlocksGoMissing(t *testing.T) {
	for code, tolerance := range map[string]int{"rs-3-2": 2, "lrc-4-2-1": 2, "rs-1-1": 1} {
		t.Run(code, func(t *testing.T) {
			t.Parallel()
			s := start(t, code, 2, 2, 2, 2)
			data := noise(5*blockSize + 12345)
			handle, stripes := s.put(t, "k", bytes.NewReader(data))
			random := rand.New(rand.NewPCG(1, 2))
			for lost := 0; lost <= tolerance; lost++ {
				expectRange(t, handle, data, 0, len(data))
				expectRange(t, handle, data, len(data), 1)
				for range 40 {
					expectRange(t, handle, data, random.IntN(len(data)), 1+random.IntN(1<<random.IntN(23)))
				}
				must(t, s.cluster.StopNode(stripes[0].Blocks[lost].Node))
			}
			if code == "lrc-4-2-1" { // It survives some losses of three.
				must(t, s.cluster.StopNode(stripes[0].Blocks[3].Node))
			}
			if err := handle.Read(t.Context(), io.Discard, 0, -1); !errors.Is(err, client.ErrUnreadable) {
				t.Errorf("past what the code survives: %v", err)
			}
		})
	}
}

func TestAWrongSizeHintDoesNoHarm(t *testing.T) {
	t.Parallel()
	s := start(t, "rs-2-1", 1, 1, 1)
	data := noise(3*blockSize + 7)
	for _, hint := range []int{-1, 1, cell, cell + 1, len(data) - 1, len(data), 10 * len(data)} {
		object, err := s.Put(t.Context(), "b", "k", iotest.DataErrReader(bytes.NewReader(data)),
			client.PutOptions{SizeHint: int64(hint), Metadata: map[string]string{"hint": fmt.Sprint(hint)}})
		must(t, err)
		handle, err := s.Open(t.Context(), "b", "k")
		must(t, err)
		if got := handle.Object(); fmt.Sprint(got) != fmt.Sprint(object) || got.Metadata["hint"] != fmt.Sprint(hint) {
			t.Errorf("put %+v, found %+v", object, got)
		}
		expectRange(t, handle, data, 0, len(data))
	}
}

func TestASourceThatFailsLeavesTheOldObject(t *testing.T) {
	t.Parallel()
	s := start(t, "rs-2-1", 1, 1, 1)
	s.put(t, "k", strings.NewReader("old"))
	for _, size := range []int{0, 10, 2 * blockSize, 3 * blockSize} {
		cut := io.MultiReader(bytes.NewReader(noise(size)), iotest.ErrReader(io.ErrUnexpectedEOF))
		if _, err := s.Put(t.Context(), "b", "k", cut, client.PutOptions{}); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("cut at %d: %v", size, err)
		}
	}
	handle, err := s.Open(t.Context(), "b", "k")
	must(t, err)
	expectRange(t, handle, []byte("old"), 0, 99)
}

// event is an empty reader that runs when a put gets to it.
type event func()

func (e event) Read([]byte) (int, error) { e(); return 0, io.EOF }

func TestANodeThatDiesInMidStripeIsReplaced(t *testing.T) {
	t.Parallel()
	s := start(t, "rs-2-1", 1, 1, 1, 1)
	data := noise(2 * blockSize)
	// The first slot of a layout begins on the first node.
	handle, stripes := s.put(t, "k", io.MultiReader(bytes.NewReader(data[:2*cell]),
		event(func() { must(t, s.cluster.StopNode("r0n0")) }), bytes.NewReader(data[2*cell:])))
	for _, block := range stripes[0].Blocks {
		if block.Node == "" || block.Node == "r0n0" {
			t.Fatalf("the blocks are on %+v", stripes[0].Blocks)
		}
	}
	must(t, s.cluster.StopNode(stripes[0].Blocks[1].Node))
	expectRange(t, handle, data, 0, len(data))
}

func TestANodeThatIsFailedBeforeTheCommitIsReplaced(t *testing.T) {
	t.Parallel()
	s := start(t, "rs-2-1", 1, 1, 1, 1)
	data := noise(3 * blockSize)
	handle, _ := s.put(t, "k", io.MultiReader(bytes.NewReader(data), event(func() {
		_, err := s.admin.FailNodes(t.Context(), &api.FailNodesRequest{Ids: []string{"r0n0"}})
		must(t, err)
	})))
	must(t, s.cluster.StopNode("r0n0"))
	must(t, s.cluster.StopNode("r1n0"))
	expectRange(t, handle, data, 0, len(data))
}

func TestWritesNeedOneBlockToSpare(t *testing.T) {
	t.Parallel()
	s := start(t, "rs-2-2", 1, 1, 1, 1)
	must(t, s.cluster.StopNode("r0n0"))
	handle, _ := s.put(t, "three", strings.NewReader("blocks"))
	must(t, s.cluster.StopNode("r1n0"))
	expectRange(t, handle, []byte("blocks"), 0, 6)
	if _, err := s.Put(t.Context(), "b", "two", strings.NewReader("blocks"), client.PutOptions{}); !errors.Is(err, client.ErrUnavailable) {
		t.Errorf("a write with none to spare: %v", err)
	}
	if _, err := s.Stat(t.Context(), "b", "two"); !errors.Is(err, client.ErrNoObject) {
		t.Errorf("the refused object: %v", err)
	}
}

func TestErrorsCanBeMatched(t *testing.T) {
	t.Parallel()
	s := start(t, "rs-1-1", 1, 1)
	handle, _ := s.put(t, "k", strings.NewReader("x"))
	put := func(bucket, key, body string) error {
		_, err := s.Put(t.Context(), bucket, key, strings.NewReader(body), client.PutOptions{})
		return err
	}
	for i, test := range []struct{ got, want error }{
		{put("none", "k", "x"), client.ErrNoBucket},
		{put("none", "k", ""), client.ErrNoBucket},
		{put("b", strings.Repeat("k", 1024), "x"), nil},
		{put("b", strings.Repeat("k", 1025), "x"), client.ErrInvalid},
		{put("b", "\xff", "x"), client.ErrInvalid},
		{s.CreateBucket(t.Context(), "b"), client.ErrBucketExists},
		{s.CreateBucket(t.Context(), "a/b"), client.ErrInvalid},
		{s.DeleteBucket(t.Context(), "b"), client.ErrBucketNotEmpty},
		{handle.Read(t.Context(), io.Discard, 2, 1), client.ErrInvalid},
	} {
		if !errors.Is(test.got, test.want) {
			t.Errorf("case %d: got %v, want %v", i, test.got, test.want)
		}
	}
}
