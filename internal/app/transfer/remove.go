package transfer

import (
	"context"

	"github.com/d3store/d3store/pkg/client"
)

// Remove deletes the object at target and, if recursive is set, every object under it.
// It returns how many it deleted, also with an error, and tells progress as it goes.
func (c Copier) Remove(ctx context.Context, target Location, recursive bool, progress func(deleted int64)) (int64, error) {
	var deleted int64
	remove := func(keys ...string) error {
		existed, err := c.Client.Delete(ctx, target.Bucket, keys...)
		for _, did := range existed {
			if did {
				deleted++
				progress(1)
			}
		}
		return err
	}
	if !recursive || !target.IsFolder() {
		if err := remove(target.Key); err != nil || !recursive {
			return deleted, err
		}
	}
	for page, err := range Pages(ctx, c.Client, target.Bucket, client.ListOptions{Prefix: target.Folder()}) {
		if err != nil {
			return deleted, err
		}
		var keys []string
		for _, object := range page.Objects {
			keys = append(keys, object.Key)
		}
		if len(keys) == 0 {
			continue
		}
		if err := remove(keys...); err != nil {
			return deleted, err
		}
	}
	return deleted, nil
}
