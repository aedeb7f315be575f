function mmaccess_delete_station(service, id)
%MMACCESS_DELETE_STATION Remove a station and its channel.
%   MMACCESS_DELETE_STATION(SERVICE, ID)
%
%   See also MMACCESS_PUT_STATION.

request(service, 'DELETE', station_path(id), struct(), []);
end
