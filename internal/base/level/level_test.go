package level

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/d3store/d3store/api"
)

func TestNeededFindsAFieldAtAnyDepth(t *testing.T) {
	if needed, _ := Needed(&api.StatusResponse{Health: "ok", Nodes: []*api.NodeStatus{{Id: "n"}}}); needed != First {
		t.Errorf("fields of the first release need level %d", needed)
	}
	if needed, field := Needed(&api.StatusResponse{Nodes: []*api.NodeStatus{{}, {TrashBytes: 1}}}); needed != Checked || field != "trash_bytes" {
		t.Errorf("got level %d for %s", needed, field)
	}
}

func TestCheckKnownFindsAFieldAtAnyDepth(t *testing.T) {
	request := &api.CommitRequest{Puts: []*api.Put{{Object: &api.Object{Metadata: map[string]string{"a": "b"}}}}}
	if err := CheckKnown(request); err != nil {
		t.Error(err)
	}
	request.Puts[0].Object.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 999, protowire.VarintType), 1))
	if err := CheckKnown(request); err == nil || !strings.Contains(err.Error(), "in Object") {
		t.Errorf("got %v", err)
	}
}

func TestRequireNamesTheCommand(t *testing.T) {
	if err := Require("a feature", Checked, Checked); err != nil {
		t.Error(err)
	}
	if err := Require("a feature", Checked, First); err == nil || !strings.Contains(err.Error(), "d3ctl upgrade finish") {
		t.Errorf("got %v", err)
	}
}
