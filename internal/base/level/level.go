package level

import (
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/d3store/d3store/internal/base/fault"
)

const (
	// First is the level of the first release.
	First uint32 = 1
	// Checked is the level from which metadata has checksums and digests, blocks
	// are unlinked only on tombstones, and a rollback is noticed.
	Checked uint32 = 2
	// Newest is the highest level that this program supports.
	Newest = Checked
)

// fieldsPerLevel is the range of protobuf field numbers that each level has.
const fieldsPerLevel = 100

// Stated returns the level that a message's field stands for: its value, or First if it is
// unset.
func Stated(field uint32) uint32 { return max(field, First) }

// Require returns an error that names the way forward if a feature needs a higher
// level than the cluster's.
func Require(feature string, needed, current uint32) error {
	if current >= needed {
		return nil
	}
	return fault.Refused("%s needs level %d, and the cluster is at level %d; upgrade every server, then run `d3ctl upgrade finish`",
		feature, needed, current)
}

// Needed returns the lowest level that knows every field that a message has set,
// and the name of a field that needs it.
func Needed(message proto.Message) (needed uint32, field string) {
	needed = First
	visit(message.ProtoReflect(), func(m protoreflect.Message) {
		m.Range(func(descriptor protoreflect.FieldDescriptor, _ protoreflect.Value) bool {
			if added := First + uint32(descriptor.Number()/fieldsPerLevel); added > needed {
				needed = added
				field = string(descriptor.Name())
			}
			return true
		})
	})
	return needed, field
}

// visit calls see for a message and for every message inside it.
func visit(m protoreflect.Message, see func(protoreflect.Message)) {
	see(m)
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		if field.Message() == nil || !m.Has(field) {
			continue
		}
		switch {
		case field.IsList():
			list := m.Get(field).List()
			for j := range list.Len() {
				visit(list.Get(j).Message(), see)
			}
		case !field.IsMap():
			visit(m.Get(field).Message(), see)
		case field.MapValue().Message() != nil:
			m.Get(field).Map().Range(func(_ protoreflect.MapKey, value protoreflect.Value) bool {
				visit(value.Message(), see)
				return true
			})
		}
	}
}

// CheckKnown refuses a request that has a field which this program does not know.
// Ignoring it could do something other than the caller meant. Logging it could make
// members of different releases apply one entry differently.
func CheckKnown(request proto.Message) (err error) {
	visit(request.ProtoReflect(), func(m protoreflect.Message) {
		if len(m.GetUnknown()) > 0 {
			err = fault.Invalid("the request has a field in %s that this server does not know, so nothing was done; "+
				"upgrade every server, then run `d3ctl upgrade finish`", m.Descriptor().Name())
		}
	})
	return err
}
