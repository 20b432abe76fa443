"""Stores and reads objects with boto3. Usage: roundtrip.py ENDPOINT FILE"""

import sys
import urllib.request

import boto3
from botocore.config import Config

endpoint, path = sys.argv[1:]
s3 = boto3.client("s3", endpoint_url=endpoint, config=Config(signature_version="s3v4"))
s3.create_bucket(Bucket="boto")
s3.upload_file(path, "boto", "big", ExtraArgs={"Metadata": {"a": "b"}})
s3.put_object(Bucket="boto", Key="empty/", Body=b"")
s3.copy({"Bucket": "boto", "Key": "big"}, "boto", "a b+ü")
with open(path, "rb") as file:
    want = file.read()
url = s3.generate_presigned_url("get_object", {"Bucket": "boto", "Key": "a b+ü"})
assert urllib.request.urlopen(url).read() == want
assert s3.head_object(Bucket="boto", Key="big")["Metadata"] == {"a": "b"}
assert [o["Key"] for o in s3.list_objects_v2(Bucket="boto")["Contents"]] == ["a b+ü", "big", "empty/"]
