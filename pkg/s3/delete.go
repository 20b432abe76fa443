package s3

import (
	"encoding/xml"
	"net/http"
	"slices"

	"github.com/d3store/d3store/internal/base/validate"
)

func (r *request) deleteObject() error {
	condition, err := writeCondition(r.in.Header)
	if err != nil {
		return err
	}
	if condition.IfNoneMatch != "" {
		return notImplemented.because("A delete cannot be conditional on If-None-Match.")
	}
	var ifMatch map[string]string
	if condition.IfMatch != "" {
		ifMatch = map[string]string{r.key: condition.IfMatch}
	}
	kept, err := r.store.DeleteIf(r.ctx, r.bucket, ifMatch, r.key)
	switch {
	case err != nil:
		return err
	case len(kept) > 0:
		return errOtherETag
	}
	return r.done(http.StatusNoContent)
}

var errOtherETag = preconditionFailed.because("The object has another ETag.")

// deletion is one object in the body of a DeleteObjects.
type deletion struct {
	Key                    string
	ETag                   []string
	VersionID              string `xml:"VersionId"`
	LastModifiedTime, Size string
}

// check refuses a deletion that is malformed, or asks for what is not implemented.
func (d deletion) check() error {
	if d.LastModifiedTime != "" || d.Size != "" {
		return notImplemented.because("A delete can be conditional only on the ETag.")
	}
	if err := checkNames("", d.Key, false); err != nil {
		return err
	}
	if d.Key == "" || validate.Digests(wantedETag(d.ETag)) != nil {
		return invalidArgument.because("The key is empty, or the ETag is not one.")
	}
	return checkVersion(d.VersionID)
}

// checkDeletion returns the reason why one object of a DeleteObjects may not be deleted,
// or nil.
func (r *request) checkDeletion(d deletion) error {
	target := resource{kind: objectResource, bucket: r.bucket, key: d.Key}
	if err := authorize(r.access, actionDeleteObject, target); err != nil {
		return err
	}
	return d.check()
}

// deleteObjects deletes the objects that pass their checks, and reports on each object
// by itself.
func (r *request) deleteObjects() error {
	var asked struct {
		XMLName xml.Name `xml:"Delete"`
		Quiet   bool
		Objects []deletion `xml:"Object"`
	}
	if err := r.refuseConditions("Give each object an ETag instead."); err != nil {
		return err
	}
	claimed, err := claimedChecksum(r.in.Header)
	if err != nil {
		return err
	}
	if err := r.readXML(claimed, &asked); err != nil {
		return err
	}
	if len(asked.Objects) == 0 || len(asked.Objects) > maxPage {
		return malformedXML.because("One request deletes from 1 to %d objects, not %d.", maxPage, len(asked.Objects))
	}
	var keys []string
	ifMatch := map[string]string{}
	for _, object := range asked.Objects {
		if r.checkDeletion(object) != nil {
			continue
		}
		keys = append(keys, object.Key)
		if object.ETag != nil {
			ifMatch[object.Key] = wantedETag(object.ETag)
		}
	}
	kept, err := r.store.DeleteIf(r.ctx, r.bucket, ifMatch, keys...)
	if err != nil {
		return err
	}
	d := newDocument("DeleteResult")
	for _, object := range asked.Objects {
		err := r.checkDeletion(object)
		if err == nil && slices.Contains(kept, object.Key) {
			err = errOtherETag
		}
		if err != nil {
			answer := toS3Error(err)
			d.begin("Error").add("Key", object.Key).addIfSet("VersionId", object.VersionID)
			d.add("Code", answer.name).add("Message", answer.message).end()
		} else if !asked.Quiet {
			d.begin("Deleted").add("Key", object.Key).addIfSet("VersionId", object.VersionID).end()
		}
	}
	return r.answer(d)
}
