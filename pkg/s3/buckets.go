package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/client"
)

// region is what every bucket says that it is in. Requests may be signed for any.
const region = "us-east-1"

const maxBucketPage = 10_000

// checkNewBucket checks the name of a new bucket against the store's rules and against
// S3's, which clients enforce too.
func checkNewBucket(name string) error {
	_, err := netip.ParseAddr(name)
	isAddress := err == nil
	hyphenBesideDot := strings.Contains(name, ".-") || strings.Contains(name, "-.")
	if validate.Bucket(name) != nil || len(name) < 3 || isAddress || hyphenBesideDot {
		return invalidBucketName.because("%.80q cannot name a bucket: use 3 to 63 lower-case letters, digits, dots and hyphens, "+
			"with a letter or digit at each end and beside each dot, and not an IP address.", name)
	}
	return nil
}

// creationError translates the store's answer to CreateBucket. A bucket that exists
// already is a success, as it is in this region of S3.
func creationError(err error) error {
	switch {
	case errors.Is(err, client.ErrBucketExists):
		return nil
	case status.Code(err) == codes.FailedPrecondition: // Nothing else rules out a new bucket.
		return tooManyBuckets.because("%v", err)
	}
	return err
}

func (r *request) createBucket() error {
	if err := checkNewBucket(r.bucket); err != nil {
		return err
	}
	var configuration struct {
		XMLName            xml.Name `xml:"CreateBucketConfiguration"`
		LocationConstraint string
		Others             []struct{ XMLName xml.Name } `xml:",any"`
	}
	if err := r.readXML(checksum{}, &configuration); err != nil {
		return err
	}
	if len(configuration.Others) > 0 {
		return notImplemented.because("A bucket cannot be configured with %.40s.", configuration.Others[0].XMLName.Local)
	}
	if err := creationError(r.store.CreateBucket(r.ctx, r.bucket)); err != nil {
		return err
	}
	r.set("Location", "/"+r.bucket)
	return r.done(http.StatusOK)
}

func (r *request) deleteBucket() error {
	if err := r.store.DeleteBucket(r.ctx, r.bucket); err != nil {
		return err
	}
	return r.done(http.StatusNoContent)
}

// checkBucket returns an error if the request's bucket does not exist.
func (r *request) checkBucket() error {
	_, err := r.store.List(r.ctx, r.bucket, client.ListOptions{Limit: 1})
	return err
}

func (r *request) headBucket() error {
	if err := r.checkBucket(); err != nil {
		return err
	}
	r.set("x-amz-bucket-region", region)
	return r.done(http.StatusOK)
}

// getBucketLocation answers with the bucket's region. S3 writes us-east-1 as empty text.
func (r *request) getBucketLocation() error {
	if err := r.checkBucket(); err != nil {
		return err
	}
	return r.answer(newDocument("LocationConstraint"))
}

// listBuckets lists the buckets whose contents the access key may list.
func (r *request) listBuckets() error {
	buckets, err := r.store.Buckets(r.ctx)
	if err != nil {
		return err
	}
	limit, err := parseCount("max-buckets", r.query.Get("max-buckets"), maxBucketPage)
	if err != nil || limit < 1 || limit > maxBucketPage {
		return invalidArgument.because("max-buckets must be a whole number from 1 to %d.", maxBucketPage)
	}
	elsewhere := cmp.Or(r.query.Get("bucket-region"), region) != region
	prefix := r.query.Get("prefix")
	after := r.query.Get("continuation-token")
	next := ""
	buckets = slices.DeleteFunc(buckets, func(b client.Bucket) bool {
		denied := authorize(r.access, actionListBucket, resource{kind: bucketResource, bucket: b.Name}) != nil
		return elsewhere || denied || !strings.HasPrefix(b.Name, prefix) || b.Name <= after
	})
	if len(buckets) > limit {
		buckets = buckets[:limit]
		next = buckets[limit-1].Name
	}
	d := newDocument("ListAllMyBucketsResult").addOwner("Owner").begin("Buckets")
	for _, bucket := range buckets {
		d.begin("Bucket").add("Name", bucket.Name).time("CreationDate", bucket.Created).add("BucketRegion", region).end()
	}
	return r.answer(d.end().addIfSet("ContinuationToken", next).addIfSet("Prefix", prefix))
}
