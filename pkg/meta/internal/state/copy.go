package state

import (
	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
)

// copyObject stores an object or a part that shares a range of another's extents. No block is
// copied.
func (tx *Tx) copyObject(request *api.CopyRequest) (*api.CopyResponse, error) {
	put := request.Put
	if err := checkLength("key", put.GetObject().GetKey()); err != nil {
		return nil, err
	}
	source := tx.Content(request.Source)
	if source.Bucket == "" {
		return nil, fault.Errorf(api.Reason_REASON_CONFLICT, "the source was replaced or deleted during the copy; try again")
	}
	size := extents.Bytes(source.Extents)
	if request.Offset < 0 || put.Object.Size < 0 || put.Object.Size > size-request.Offset {
		return nil, fault.Invalid("%d bytes at %d lie outside the source, which has %d", put.Object.Size, request.Offset, size)
	}
	put.Extents = extents.Clip(source.Extents, request.Offset, put.Object.Size)
	// An ETag that counts parts would mislead without them.
	if put.Object.Size != size || put.Upload != 0 {
		source.Parts = nil
	}
	return &api.CopyResponse{Result: tx.putObject(put, source.Parts)}, nil
}
