package state

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
)

func (r *rig) startUpload(key string) uint64 {
	created := &api.CreateUploadResponse{}
	r.do(&api.CreateUploadRequest{Bucket: "b", Upload: &api.Upload{Key: key}}, created)
	return created.Upload.Id
}

func (r *rig) putPart(key string, upload uint64, number int32) (*api.Part, *api.PutResult) {
	commit, response := r.write(key), &api.CommitResponse{}
	commit.Puts[0].Upload, commit.Puts[0].Part = upload, number
	r.do(commit, response)
	r.checkInvariants()
	return &api.Part{Number: number, Id: response.Results[0].Id}, response.Results[0]
}

func completion(key string, upload uint64, parts ...*api.Part) *api.CompleteUploadRequest {
	return &api.CompleteUploadRequest{Put: &api.Put{Bucket: "b", Object: &api.Object{Key: key}, Upload: upload}, Parts: parts}
}

func (r *rig) liveStripes() int64 { return read(r, (*Tx).Cluster).LayoutUses[testCode].LiveStripes }

func TestCompletionTakesThePartsThatWereSeenAndFreesTheRest(t *testing.T) {
	r := newRig(t)
	upload := r.startUpload("k")
	replaced, _ := r.putPart("k", upload, 1)
	first, _ := r.putPart("k", upload, 1)
	r.putPart("k", upload, 2)
	third, _ := r.putPart("k", upload, 3)
	r.refused(completion("k", upload, replaced, third), api.Reason_REASON_NO_PART)
	r.refused(completion("k", upload, third, first), api.Reason_REASON_INVALID)
	r.refused(completion("other", upload, first), api.Reason_REASON_NO_UPLOAD)
	completed := &api.CompleteUploadResponse{}
	r.do(completion("k", upload, first, third), completed)
	r.checkInvariants()
	if completed.Object.Size != 2 || r.liveStripes() != 2 {
		t.Errorf("made %v, and left %d stripes", completed.Object, r.liveStripes())
	}
	if _, late := r.putPart("k", upload, 4); late.Reason != api.Reason_REASON_NO_UPLOAD || r.liveStripes() != 2 {
		t.Errorf("a late part gave %v, and left %d stripes", late, r.liveStripes())
	}
}

func TestAnUploadExpiresAWeekAfterItsLastPart(t *testing.T) {
	const day = 24 * time.Hour
	r := newRig(t)
	upload := r.startUpload("k")
	r.wait(6 * day)
	r.putPart("k", upload, 1)
	r.wait(6 * day)
	if r.liveStripes() != 1 {
		t.Fatal("it expired while it was in use")
	}
	r.wait(day)
	r.refused(&api.AbortUploadRequest{Bucket: "b", Key: "k", Upload: upload}, api.Reason_REASON_NO_UPLOAD)
	r.checkInvariants()
	if r.liveStripes() != 0 {
		t.Error("its part is kept")
	}
}

func TestUploadsGoWithTheirBucket(t *testing.T) {
	r := newRig(t)
	upload := r.startUpload("k")
	part, _ := r.putPart("k", upload, 1)
	r.do(&api.DeleteBucketRequest{Name: "b"}, nil)
	r.do(&api.CreateBucketRequest{Name: "b"}, nil)
	r.refused(completion("k", upload, part), api.Reason_REASON_NO_UPLOAD)
	r.checkInvariants()
}

func TestUploadsAreListedOnceEachInPagesOfOne(t *testing.T) {
	r := newRig(t)
	var want []string
	for _, key := range []string{"a", "a", "a", "b/1", "b/2", "c", "c"} {
		if id := r.startUpload(key); key[0] != 'b' {
			want = append(want, fmt.Sprint(key, id))
		} else if key == "b/1" {
			want = append(want, "b/")
		}
	}
	var got []string
	for request := (&api.ListUploadsRequest{Keys: &api.ListObjectsRequest{Bucket: "b", Delimiter: "/", Limit: 1}}); len(got) < 10; {
		page := read(r, func(tx *Tx) *api.ListUploadsResponse {
			page, _ := tx.ListUploads(request)
			return page
		})
		for _, upload := range page.Uploads {
			got = append(got, fmt.Sprint(upload.Key, upload.Id))
		}
		got = append(got, page.Prefixes...)
		request.Keys.After, request.AfterUpload = page.Next, page.NextUpload
		if page.Next == "" {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
